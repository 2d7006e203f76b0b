"""The command line, with a file for each command.

It may import every other layer, and loads a heavy one only when a command needs it.
"""

from pmto._cli.app import main

__all__ = ["main"]
