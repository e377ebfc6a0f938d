"""A design run step by step, by a controller that knows only the past."""
