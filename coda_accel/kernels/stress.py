"""Stress of chosen subsets: gather each one's parts and take one Gram matrix."""

from typing import NamedTuple

from ..backend import Array, Backend, namespace
from .geometry import (
    all_pairs,
    full_coordinates,
    gather,
    gram_distances,
    pair_distance,
    subset_coordinates,
)
from .power import Powered, nonzero, powered
from .procrustes import procrustes_correlation


class Reference(NamedTuple):
    """The full composition, against which each subset is measured."""

    powered: Powered
    coordinates: Array  # [case, part, row]
    distances: Array  # [case, part, part]; exactly 0 for parts that coincide
    weights: Array  # [case, part]


def distances_between(z: Array, rounding: Array, backend: Backend) -> Array:
    """Distances [case, point, point], with those lost in the points' rounding set to 0."""
    d = all_pairs(lambda pairs: pair_distance(gather(z, pairs)), z, z.shape[1], backend.map)
    return namespace(z).where(d <= rounding[:, :, None] + rounding[:, None, :], 0.0, d)


def reference(
    closed: Array,
    weights: Array,
    table: Array,
    alpha: Array,
    *,
    distance: str,
    reclosed: bool,
    backend: Backend,
) -> Reference:
    """The reference of each case: number ``table`` of the stack ``closed``, under ``alpha``."""
    xp = namespace(closed)
    p = powered(xp.take(closed, table, axis=0), alpha)
    z, rounding = full_coordinates(p, distance, reclosed)
    return Reference(p, z, distances_between(z, rounding, backend), xp.take(weights, table, axis=0))


def misfit(d: Array, delta: Array) -> Array:
    """d − δ. Parts that coincide in the whole do so in every subset, whatever rounding says."""
    return namespace(d).where(d == 0, 0.0, d - delta)


def squared_stress(d: Array, delta: Array, weights: Array) -> Array:
    """Plain and weighted squared stress [2, ...] of matrices [..., part, part]."""
    xp = namespace(d)

    def sums(terms: Array) -> Array:
        weighted = weights[..., None, :] @ terms @ weights[..., :, None]
        return xp.stack([xp.sum(terms, axis=(-2, -1)), weighted[..., 0, 0]])

    return sums(misfit(d, delta) ** 2) / nonzero(sums(d * d))


def stress_statistics(d: Array, delta: Array, weights: Array) -> tuple[Array, Array, Array]:
    """Stress, weighted stress and the largest absolute difference."""
    xp = namespace(d)
    stress = xp.sqrt(squared_stress(d, delta, weights))
    return stress[0, ...], stress[1, ...], xp.max(xp.abs(misfit(d, delta)), axis=(-2, -1))


def subset_values(ref: Reference, subsets: Array, *, distance: str, procrustes: bool) -> Array:
    """[measure, case, subset]: both squared stresses, then 1 − Procrustes correlation."""
    xp = namespace(ref.distances)
    cases, parts = ref.weights.shape
    z = subset_coordinates(ref.powered, subsets, distance)
    cells = xp.reshape(subsets[:, :, None] * parts + subsets[:, None, :], (-1,))
    d = xp.take(xp.reshape(ref.distances, (cases, -1)), cells, axis=1)
    d = xp.reshape(d, (cases, *subsets.shape, -1))
    values = squared_stress(d, gram_distances(z), gather(ref.weights[..., None], subsets)[..., 0])
    if not procrustes:
        return values
    gap = 1 - procrustes_correlation(gather(ref.coordinates, subsets), z)
    gap = xp.where(xp.max(d, axis=(-2, -1)) > 0, xp.maximum(gap, 0.0), 0.0)
    return xp.concat([values, gap[None, ...]])


def one_subset(
    closed: Array, alpha: Array, subset: Array, *, distance: str, reclosed: bool, backend: Backend
) -> tuple[Array, Array]:
    """Distances [case, size, size] between some parts, in the whole and once reclosed."""
    xp = namespace(closed)
    p = powered(closed, alpha)
    z, rounding = full_coordinates(p, distance, reclosed)
    rounding = xp.take(rounding, subset, axis=1)
    own = subset_coordinates(p, subset[None, :], distance)[:, 0, ...]
    d = distances_between(xp.take(z, subset, axis=1), rounding, backend)
    return d, xp.where(d == 0, 0.0, distances_between(own, 0 * rounding, backend))


def two_part_distances(ref: Reference, *, distance: str, backend: Backend) -> Array:
    """The matrix [case, part, part] of each pair's distance in its own subcomposition."""
    delta = all_pairs(
        lambda pairs: pair_distance(subset_coordinates(ref.powered, pairs, distance)),
        ref.distances,
        ref.distances.shape[1],
        backend.map,
    )
    return namespace(delta).where(ref.distances == 0, 0.0, delta)


def pair_shares(d: Array, delta: Array, weights: Array) -> Array:
    """Each pair's share of the squared stress, as a symmetric matrix."""
    xp = namespace(d)
    terms = misfit(d, delta) ** 2 * weights[..., :, None] * weights[..., None, :]
    return 2 * terms / nonzero(xp.sum(terms, axis=(-2, -1), keepdims=True))
