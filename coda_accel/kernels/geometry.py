"""Coordinates of parts whose Euclidean distances are the distances under study."""

from collections.abc import Callable
from typing import NamedTuple

from array_api_compat import device

from ..backend import Array, namespace
from .power import Powered, nonzero


class Profiles(NamedTuple):
    """A powered, reclosed table: part j is share × (level + α × deviation) in each row."""

    share: Array  # [..., part, 1]
    level: Array  # [..., part, 1]
    deviation: Array  # [..., part, row]; 0 in empty rows
    n: Array  # [..., 1, 1]: rows that are not empty
    ratio: Array  # [..., part, row]: before closing
    weight: Array  # [..., 1, row]: what closing multiplies by


def reclose(mean: Array, ratio: Array, excess: Array) -> Profiles:
    """Close the rows over the given parts. A row that is zero on all of them drops out."""
    xp = namespace(ratio)
    share = mean / xp.sum(mean, axis=-2, keepdims=True)
    total = xp.matrix_transpose(share) @ ratio
    filled = xp.astype(total > 0, ratio.dtype)
    weight = filled / nonzero(total)
    n = xp.sum(filled, axis=-1, keepdims=True)
    deviation = excess - xp.matrix_transpose(share) @ excess
    deviation *= weight
    deviation -= deviation @ xp.matrix_transpose(filled) / n
    deviation *= filled
    return Profiles(share, ratio @ xp.matrix_transpose(weight) / n, deviation, n, ratio, weight)


def _chi_square(p: Profiles) -> tuple[Array, Array]:
    return p.deviation, 1 / (p.level * p.n**0.5)


def _euclidean(p: Profiles) -> tuple[Array, Array]:
    return p.deviation, p.share


def _standardized(p: Profiles) -> tuple[Array, Array]:
    xp = namespace(p.deviation)
    # A dominant part barely varies. Its digits come from the others, as the shares sum to 1.
    deviation = p.deviation - xp.matrix_transpose(p.share) @ p.deviation
    return deviation, xp.sqrt((p.n - 1) / nonzero(xp.sum(deviation**2, axis=-1, keepdims=True)))


def _hellinger(p: Profiles) -> tuple[Array, Array]:
    root = namespace(p.ratio).sqrt(p.ratio * p.weight / p.level)
    return p.deviation / (root + 1), 1 / (p.level * p.n**0.5)


# Each gives values free of units [..., part, row], and the factor [..., part, 1] that scales them.
DISTANCES: dict[str, Callable[[Profiles], tuple[Array, Array]]] = {
    "chi-square": _chi_square,
    "euclidean": _euclidean,
    "standardized": _standardized,
    "hellinger": _hellinger,
}


def full_coordinates(p: Powered, distance: str, closed: bool) -> tuple[Array, Array]:
    """Coordinates [case, part, row] in the full composition, and their rounding [case, part]."""
    xp = namespace(p.ratio)
    profiles = reclose(p.mean, p.ratio, p.excess)
    if closed:
        values, unit = DISTANCES[distance](profiles)
    else:
        # The chi-square distance of a CA of the powered table, with its own row masses.
        values, unit = p.excess * xp.sqrt(profiles.weight), profiles.n**-0.5
    size = unit * xp.sqrt(xp.sum(values**2, axis=-1, keepdims=True) + profiles.n)
    return values * unit, 8 * float(xp.finfo(size.dtype).eps) * size[..., 0]


def gather(x: Array, subsets: Array) -> Array:
    """[case, part, k] at ``subsets`` [subset, size], as [case, subset, size, k]."""
    xp = namespace(x)
    chosen = xp.take(x, xp.reshape(subsets, (-1,)), axis=1)
    return xp.reshape(chosen, (x.shape[0], *subsets.shape, x.shape[-1]))


def subset_coordinates(p: Powered, subsets: Array, distance: str) -> Array:
    """Coordinates [case, subset, size, row] within each reclosed subset."""
    parts = (gather(x, subsets) for x in (p.mean, p.ratio, p.excess))
    values, unit = DISTANCES[distance](reclose(*parts))
    values *= unit
    return values


def gram_distances(z: Array) -> Array:
    """Distances [..., point, point] by one matrix product."""
    xp = namespace(z)
    gram = z @ xp.matrix_transpose(z)
    norms = xp.linalg.diagonal(gram)
    return xp.sqrt(xp.abs(norms[..., :, None] + norms[..., None, :] - 2 * gram))


def all_pairs(
    measure: Callable[[Array], Array], like: Array, n: int, each: Callable[..., Array]
) -> Array:
    """The matrix [case, n, n] of a symmetric ``measure``, which maps pairs [n, 2] to [case, n].

    ``each`` maps a function along an axis. Pairs go by in rounds, j with j + step modulo n,
    so every round has one shape and memory follows n, not n².
    """
    xp = namespace(like)
    j = xp.arange(n, dtype=xp.int32, device=device(like))
    rounds = each(lambda step: measure(xp.stack([j, (j + step) % n], axis=1)), j[1 : n // 2 + 1])
    flat = xp.reshape(xp.permute_dims(rounds, (1, 0, 2)), (rounds.shape[1], -1))
    low, high = xp.minimum(j[:, None], j[None, :]), xp.maximum(j[:, None], j[None, :])
    gap = xp.maximum(high - low, 1)
    at = xp.where(2 * gap <= n, (gap - 1) * n + low, (n - gap - 1) * n + high)
    square = xp.reshape(xp.take(flat, xp.reshape(at, (-1,)), axis=1), (-1, n, n))
    return xp.where(low == high, 0.0, square)


def pair_distance(z: Array) -> Array:
    """The distance within each pair [..., 2, row], exact to rounding however near they are."""
    xp = namespace(z)
    gap = z[..., 0, :] - z[..., 1, :]
    return xp.sqrt(xp.sum(gap * gap, axis=-1))
