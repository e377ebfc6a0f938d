"""The flow of any network that is not a balanced tree: multi-phase, meshed, or with taps that move."""
