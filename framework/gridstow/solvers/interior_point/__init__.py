"""A compiled interior-point method for the small banded problems of a year's days."""
