"""Permutation tests and the bootstrap, on one resampling engine."""

from .regions import BootstrapResult
from .results import AxesResult, PermanovaResult, PermutationResult

__all__ = ["AxesResult", "BootstrapResult", "PermanovaResult", "PermutationResult"]
