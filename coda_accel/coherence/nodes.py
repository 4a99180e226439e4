"""Evaluate a block at nested Chebyshev nodes until the powers between can be interpolated."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from numpy.typing import NDArray

from ..backend import Array, Backend, to_host
from ..kernels.chebyshev import error_estimate, interpolate
from .plan import FIRST_NODES

_MOST_NODES = 257
Powers = NDArray[np.float64]


def worthwhile(alphas: Powers, tol: float, eps: float) -> bool:
    """Whether interpolation could both save work and reach ``tol``."""
    return len(np.unique(alphas)) >= 2 * FIRST_NODES and tol >= 100 * eps


class Interpolant(NamedTuple):
    """A block's values at the nodes, and the estimated error of values between them."""

    at_nodes: Array
    to_series: NDArray[Any]
    span: tuple[float, float]
    error: float

    def basis(self, alphas: Powers) -> Powers:
        low, high = self.span
        n = len(self.to_series)
        basis = chebvander(2 * (alphas - low) / (high - low) - 1, n - 1) @ self.to_series
        # The ends are nodes: take them as they are, so that a stress of 0 stays 0.
        basis[alphas == high], basis[alphas == low] = np.eye(n)[[0, FIRST_NODES - 1]]
        return np.asarray(basis)

    def values(self, alphas: Powers, on: Backend) -> Array:
        return on.jit(interpolate)(on.asarray(self.basis(alphas)), self.at_nodes)


def fit(
    evaluate: Callable[[Powers], Array], alphas: Powers, tol: float, on: Backend
) -> Interpolant | None:
    """Double the nodes until the error is within ``tol``; None if direct work is the better way.

    ``evaluate`` takes `FIRST_NODES` powers at a time.
    """
    low, high = float(alphas.min()), float(alphas.max())
    between = alphas[(alphas > low) & (alphas < high)]
    between = np.resize(between, (-(-len(between) // FIRST_NODES), FIRST_NODES))
    x, pieces = np.empty(0), []
    new = np.cos(np.pi * np.arange(FIRST_NODES) / (FIRST_NODES - 1))
    while (n := len(x) + len(new)) <= min(len(alphas) // 2, _MOST_NODES):
        powers = low + (new + 1) / 2 * (high - low)
        for batch in np.split(powers, len(new) // (FIRST_NODES - 1)):
            pieces.append(evaluate(np.resize(batch, FIRST_NODES))[:, : len(batch), :])
        x = np.concatenate([x, new])
        to_series = np.linalg.inv(chebvander(x, n - 1))
        found = Interpolant(on.xp.concat(pieces, axis=1), to_series, (low, high), 0.0)
        error = on.jit(error_estimate, ("backend",))(
            found.at_nodes,
            on.asarray(to_series[-(n // 4) :]),
            on.asarray(found.basis(between)),
            backend=on,
        )
        if (estimate := float(to_host(error))) <= tol:
            return found._replace(error=estimate)
        new = np.cos(np.pi * (np.arange(n - 1) + 0.5) / (n - 1))
    return None
