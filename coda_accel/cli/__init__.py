"""The ``coda-accel`` command. Each subcommand is the function ``command`` of its own module."""

from .app import main

__all__ = ["main"]
