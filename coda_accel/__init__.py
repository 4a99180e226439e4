"""Compositional data analysis on NumPy, JAX and CuPy."""

import importlib
from typing import Any

from . import datasets
from ._version import __version__
from .backend import use_backend
from .errors import *  # noqa: F403

_ROOMS = ("tables", "transforms", "distances", "ordination", "inference", "coherence")


def __getattr__(name: str) -> Any:
    if name in ("plot", "simulate"):
        return importlib.import_module(f".{name}", __name__)
    for room in _ROOMS:
        try:
            module = importlib.import_module(f".{room}", __name__)
        except ImportError:
            continue
        if name in getattr(module, "__all__", ()):
            return getattr(module, name)
    raise AttributeError(name)
