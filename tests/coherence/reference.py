"""The definitions, one subset at a time, in extended precision and with none of the library."""

from itertools import combinations

import numpy as np


def close(x):
    x = x[x.sum(axis=1) > 0]
    return x / x.sum(axis=1, keepdims=True)


def points(x, alpha, distance="chi-square"):
    """The parts of the closed table ``x`` as points [part, row]."""
    if alpha == 0:
        assert distance == "chi-square"
        return (np.log(x) - np.log(x).mean(axis=0)).T / np.sqrt(len(x))
    y = close(x**alpha)
    if distance == "chi-square":
        z = y / y.sum(axis=0) * np.sqrt(len(y))
    elif distance == "hellinger":
        z = np.sqrt(y / y.sum(axis=0))
    elif distance == "euclidean":
        z = y - y.mean(axis=0)
    else:
        return ((y - y.mean(axis=0)) / y.std(axis=0, ddof=1)).T
    return z.T / alpha


def distances(z):
    return np.sqrt(((z[:, None] - z[None]) ** 2).sum(axis=-1))


def stresses(x, subsets, alpha, distance="chi-square", weights=None):
    """Stress and weighted stress [2, subset]."""
    x = close(np.asarray(x, dtype=np.longdouble))
    c = x.mean(axis=0) if weights is None else np.asarray(weights)
    full, found = distances(points(x, alpha, distance)), []
    for subset in map(list, subsets):
        d = full[np.ix_(subset, subset)]
        gap = (d - distances(points(x[:, subset], alpha, distance))) ** 2
        cc = np.outer(c[subset], c[subset])
        found.append([gap.sum() / (d**2).sum(), (cc * gap).sum() / (cc * d**2).sum()])
    return np.sqrt(np.array(found, dtype=float)).T


def by_mask(x, alphas, **options):
    """[2, power, mask], with NaN below two parts."""
    n = np.shape(x)[1]
    subsets = [s for size in range(2, n + 1) for s in combinations(range(n), size)]
    out = np.full((2, len(alphas), 1 << n), np.nan)
    for i, alpha in enumerate(alphas):
        out[:, i, [sum(1 << j for j in s) for s in subsets]] = stresses(
            x, subsets, alpha, **options
        )
    return out


def table(seed, rows=30, parts=7, spread=1.0, zeros=0.0, decades=0.0):
    """A log-normal table with no empty row or column, whose values float32 holds exactly."""
    rng = np.random.default_rng(seed)
    x = np.exp(spread * rng.normal(size=(rows, parts))) * np.logspace(0, -decades, parts)
    gone = rng.random(x.shape) < zeros
    gone[np.arange(rows), np.arange(rows) % parts] = False
    return np.where(gone, 0, x).astype(np.float32).astype(float)
