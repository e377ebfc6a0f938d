"""A plan handed back to the tool that its network came from."""
