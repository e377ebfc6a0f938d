"""The model as sparse matrices, which is all that the solvers see."""
