"""The operating problem with the sizes as variables."""
