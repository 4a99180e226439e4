"""Correspondence analysis against scikit-bio and prince: two axes, with coordinates."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from functools import cache

import numpy as np
import pandas as pd
import pytest

import coda_accel as coda

N_TABLES = 10_000
SHAPE = (100_000, 200)


@cache
def many_tables(count):
    """Overdispersed counts. On tables of very low inertia scikit-bio fails its own rank check."""
    rng = np.random.default_rng(0)
    return rng.poisson(rng.lognormal(3, 1, (count, 47, 11))).astype(float)


def one_table(shape):
    """Counts along two gradients, filled in blocks so that building them sets no memory peak."""
    rng, table = np.random.default_rng(0), np.empty(shape)
    loadings, levels = rng.normal(0, [[0.4], [0.25]], (2, shape[1])), rng.normal(3, 1, shape[1])
    for block in np.array_split(table, 100):
        block[:] = rng.poisson(np.exp(levels + rng.normal(size=(len(block), 2)) @ loadings))
    return table


@cache
def one_frame(shape):
    return pd.DataFrame(one_table(shape))


def ours(data, backend):
    m = coda.ca(data, n_components=2, backend=backend)
    return m.eigenvalues, m.row_coordinates(), m.column_coordinates("standard")


def warm_up():
    """Keep the peers' imports and the making of their tables out of the timings."""
    many_tables(N_TABLES), one_frame(SHAPE)
    with_scikit_bio(1), with_prince((200, 5))


def with_scikit_bio(count):
    from skbio.stats.ordination import ca

    found = np.empty((count, 2)), np.empty((count, 47, 2)), np.empty((count, 11, 2))
    for i, table in enumerate(many_tables(count)):
        m = ca(table)
        for out, values in zip(found, (m.eigvals, m.samples, m.features), strict=True):
            out[i] = values.to_numpy()[..., :2]
    return found


def with_prince(shape):
    import prince

    frame = one_frame(shape)
    m = prince.CA(n_components=2, random_state=0).fit(frame)
    standard = m.column_coordinates(frame) / np.sqrt(m.eigenvalues_)
    return m.eigenvalues_, m.row_coordinates(frame), standard


@pytest.fixture(scope="module")
def peer():
    """Call a function in a process of its own: importing scikit-bio changes JAX's settings."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        pool.submit(warm_up).result()
        yield lambda function, *args: pool.submit(function, *args).result()


def terms(backend, target):
    """The targets are NumPy's. The other backends are only reported, so one round will do."""
    return {"target": target} if backend == "numpy" else {"rounds": 1}


def assert_same_maps(found, wanted):
    np.testing.assert_allclose(found[0], wanted[0], rtol=1e-9)
    for points, theirs in zip(found[1:], wanted[1:], strict=True):
        points, theirs = np.asarray(points), np.asarray(theirs)
        signs = np.sign((points * theirs).sum(axis=-2, keepdims=True))
        np.testing.assert_allclose(points * signs, theirs, atol=1e-8 * np.abs(theirs).max())


def test_many_small_tables(race, peer, backend):
    stack = many_tables(N_TABLES)
    _, found, wanted = race(
        f"CA of {N_TABLES:,} tables of 47 × 11, against a loop over scikit-bio",
        lambda: ours(stack, backend),
        lambda: peer(with_scikit_bio, N_TABLES),
        **terms(backend, 15),
    )
    assert_same_maps(found, wanted)


def test_one_large_table(race, peer, backend):
    frame = one_frame(SHAPE)
    _, found, wanted = race(
        f"CA of one table of {SHAPE[0]:,} × {SHAPE[1]}, against prince",
        lambda: ours(frame, backend),
        lambda: peer(with_prince, SHAPE),
        **terms(backend, 5),
    )
    assert_same_maps(found, wanted)


def test_memory_of_one_large_table(peak_memory, record):
    peak = peak_memory(
        "from benchmarks.test_maps import one_table, ours\n"
        f"assert ours(one_table({SHAPE}), 'numpy')[1].shape == ({SHAPE[0]}, 2)"
    )
    tables = peak / (8e-6 * SHAPE[0] * SHAPE[1])
    record("CA of that table: peak memory of the whole process", tables, "× the table")
    assert tables <= 4
