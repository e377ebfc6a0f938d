"""Prices, loads and generation through time."""
