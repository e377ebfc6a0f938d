"""Evaluates a design over all states of the project: cell life, net cost, exact power flow and audit."""
