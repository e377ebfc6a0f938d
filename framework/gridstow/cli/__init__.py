"""The command line."""

from gridstow.cli.commands import main

__all__ = ["main"]
