"""What a plan reports of an operated design."""
