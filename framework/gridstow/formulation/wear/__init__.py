"""A convex surrogate of any ageing model, and its equations."""
