"""PERMANOVA of the crohn table (975 × 48) against scikit-bio, and its memory on a long run."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import pdist

import coda_accel as coda

# From vegan's adonis2.
F = 22.375119


@cache
def crohn(path):
    """The centred logratios of the counts plus one, and each sample's status."""
    frame = pd.read_csv(path, index_col=0)
    status, logs = frame.pop("status").tolist(), np.log(frame.to_numpy() + 1)
    return logs - logs.mean(axis=1, keepdims=True), status


def ours(path, permutations, backend):
    test = coda.permanova(*crohn(path), n_resamples=permutations, rng=0, backend=backend)
    return test.statistic, test.pvalue


@cache
def distances(path):
    from skbio import DistanceMatrix

    return DistanceMatrix(pdist(crohn(path)[0]))


def with_scikit_bio(path, permutations, engine):
    from skbio.stats.distance import permanova

    test = permanova(
        distances(path), crohn(path)[1], permutations=permutations, seed=0, engine=engine
    )
    return test["test statistic"], test["p-value"]


@pytest.fixture(scope="module")
def peer():
    """Call a function in a process of its own: importing scikit-bio changes JAX's settings."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        yield lambda function, *args: pool.submit(function, *args).result()


@pytest.mark.parametrize(("engine", "target"), [(None, 20), ("numba", 4)], ids=["default", "numba"])
def test_permanova(race, peer, field, backend, engine, target):
    path = field("crohn.csv")
    # Its imports, its distance matrix and numba's compilation are not held against it.
    peer(with_scikit_bio, path, 9, engine)
    _, found, wanted = race(
        f"PERMANOVA of crohn, 9,999 permutations / scikit-bio, {engine or 'default'} engine",
        lambda: ours(path, 9999, backend),
        lambda: peer(with_scikit_bio, path, 9999, engine),
        target=target if backend == "numpy" else None,
        rounds=3 if engine else 2,
    )
    assert found == pytest.approx(wanted, rel=1e-10)
    assert found == (pytest.approx(F, abs=5e-7), 1e-4)


def test_memory_of_a_million_permutations(peak_memory, record, field):
    peak = peak_memory(
        "from benchmarks.test_inference import F, ours\n"
        f"f, p = ours({field('crohn.csv')!r}, 10**6, 'numpy')\n"
        "assert abs(f - F) < 5e-7 and p == 1 / (10**6 + 1)"
    )
    record("PERMANOVA of crohn, a million permutations: peak memory of the process", peak, "MB")
    assert peak < 500
