"""Sequential convex programming (SCP): the continuous problem, solved against the exact power flow."""
