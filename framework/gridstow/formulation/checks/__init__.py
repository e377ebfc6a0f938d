"""Checks of a plug-in's equations, and of a solution against them."""
