"""A study's equations, first as a linopy model and then as matrices."""
