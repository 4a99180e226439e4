"""Warn of the two kinds of table on which stress can lose more digits than the manual allows."""

import warnings

import numpy as np
from numpy.typing import NDArray

from ..backend import Backend, is_traced, to_host
from ..errors import CodaWarning
from ..tables import Table

_LIMITS = {"float64": 1e-9, "float32": 5e-5}


def warn_of_small_powers(table: Table, alphas: NDArray[np.float64], distance: object) -> None:
    """A zero counts as −1/α. Where such terms cancel between two parts, digits go with them."""
    tiny = alphas[(alphas > 0) & (alphas < 5000 * table.backend.eps)]
    if not tiny.size or is_traced(table.values):
        return
    for zero in to_host(table.values).reshape(-1, table.n_rows, table.n_parts) == 0:
        patterns = [column.tobytes() for column in zero.T if column.any()]
        shared = len(set(patterns)) < len(patterns)
        if shared or (patterns and distance in ("euclidean", "standardized")):
            message = (
                f"With these zeros, power {tiny.min():g} can leave errors of "
                f"{table.backend.eps / tiny.min():.0e} in stress: use larger powers or float64."
            )
            warnings.warn(message, CodaWarning, stacklevel=4)
            return


def warn_of_thin_rows(closed: NDArray[np.floating], alpha: float, on: Backend) -> None:
    """A row that lacks a major part can hold nearly all of two trace parts in some subset.

    Their profiles then almost coincide, and a product finds their distance by cancellation.
    ``closed`` is [table, part, row].
    """
    traces = np.partition(np.where(closed > 0, closed, 1), 1, axis=1)[:, 1:2]
    thinnest = float(((closed + traces) / closed.mean(axis=-1, keepdims=True)).min())
    # The factor is twice the largest that such tables showed against the plain definition.
    kept = min(thinnest, 1) ** alpha
    error = min(0.02 * on.eps / max(kept, on.eps), on.eps**0.5)
    if error > _LIMITS[on.precision]:
        remedy = "float64 or smaller powers" if on.precision == "float32" else "smaller powers"
        message = (
            f"Some row lacks a major part but has traces of others. At power {alpha:g} that can "
            f"leave errors of {error:.0e} in stress: use {remedy}."
        )
        warnings.warn(message, CodaWarning, stacklevel=4)
