"""The command line."""

from ropex.suite.cli.command import main

__all__ = ["main"]
