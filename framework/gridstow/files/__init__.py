"""Reading what users bring, and writing files whole."""
