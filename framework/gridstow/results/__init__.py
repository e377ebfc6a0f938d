"""A plan's record, with its files, its text and its page."""
