"""Interpolate squared stress along the powers, and bound the error that leaves in stress."""

from ..backend import Array, Backend, namespace
from .power import nonzero

# Covers a series that decays only as 1/k², the slowest that a kink can cause.
_SAFETY = 8.0


def interpolate(basis: Array, at_nodes: Array) -> Array:
    """Values [measure, power, subset] from ``basis`` [power, node] and [measure, node, subset]."""
    return basis @ at_nodes


def error_estimate(at_nodes: Array, tail: Array, bases: Array, *, backend: Backend) -> Array:
    """The largest error to expect in any measure of any subset at any power of ``bases``.

    ``tail`` [term, node] gives the last quarter of the Chebyshev series, whose size stands for
    the terms left out. An error E in a squared stress f moves the stress by at most
    E / √max(f, E), so each subset is judged at its least f over ``bases`` [batch, power, node].
    """
    xp = namespace(at_nodes)
    error = _SAFETY * xp.sum(xp.abs(tail @ at_nodes), axis=1)
    squared = at_nodes[:2, ...]
    least = xp.min(backend.map(lambda basis: xp.min(basis @ squared, axis=1), bases), axis=0)
    in_stress = error[:2, :] / nonzero(xp.sqrt(xp.maximum(least, error[:2, :])))
    return xp.max(xp.concat([in_stress, error[2:, :]]))
