"""One search by a strategy, on one set of days."""
