"""Permutation tests and the bootstrap, on one resampling engine."""

from .anova import permanova
from .axes import axes_test
from .custom import permutation_test
from .grouping import grouping_test
from .procrustes import procrustes_correlation, procrustes_test
from .regions import BootstrapResult
from .results import AxesResult, PermanovaResult, PermutationResult
from .stability import bootstrap

__all__ = [
    "AxesResult",
    "BootstrapResult",
    "PermanovaResult",
    "PermutationResult",
    "axes_test",
    "bootstrap",
    "grouping_test",
    "permanova",
    "permutation_test",
    "procrustes_correlation",
    "procrustes_test",
]
