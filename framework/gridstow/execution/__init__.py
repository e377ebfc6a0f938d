"""Workers, clusters and checkpoints. None of them can change an answer."""
