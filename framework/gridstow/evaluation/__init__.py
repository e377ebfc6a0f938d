"""A design over all states of the project: life, net cost, the exact flow and the audit."""
