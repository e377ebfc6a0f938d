"""The jobs, from a study to a plan."""
