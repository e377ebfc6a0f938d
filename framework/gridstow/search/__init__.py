"""The outer search: scoring the designs that a strategy proposes, with checkpoints."""
