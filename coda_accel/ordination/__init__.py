"""Maps of a table's rows and parts, all on one weighted SVD and with one result type."""

from .association import AssociationModel, rc
from .correspondence import ca
from .diagnosis import LogContrast, collinear_triples, fit_logcontrast, parallelograms
from .linear import pca, weighted_svd
from .logcontrast import (
    AlrEigenproblem,
    RetainedVariability,
    alr_eigenproblem,
    logcontrast_pca,
    retained_variability,
    total_variability,
)
from .logratio import lra
from .result import Ordination

__all__ = [
    "AlrEigenproblem",
    "AssociationModel",
    "LogContrast",
    "Ordination",
    "RetainedVariability",
    "alr_eigenproblem",
    "ca",
    "collinear_triples",
    "fit_logcontrast",
    "logcontrast_pca",
    "lra",
    "parallelograms",
    "pca",
    "rc",
    "retained_variability",
    "total_variability",
    "weighted_svd",
]
