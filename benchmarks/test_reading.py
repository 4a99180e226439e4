"""A clean CSV reads within 1.5× of pandas, and time and memory grow with the table."""

import functools

import numpy as np
import pandas as pd
import pytest

import coda_accel as coda

SMALL, LARGE, PARTS = 10_000, 100_000, 200


@pytest.fixture(scope="module")
def clean_file(tmp_path_factory):
    """The path of a plain CSV file, and the values in it."""

    @functools.cache
    def make(rows, kind):
        rng = np.random.default_rng(0)
        values = rng.lognormal(2, 1.5, (rows, PARTS))
        values = values.astype(int) if kind == "counts" else values.round(4)
        labels = pd.Index([f"S{i:06}" for i in range(rows)], name="sample")
        path = tmp_path_factory.mktemp("reading") / "table.csv"
        pd.DataFrame(values, labels, [f"part{j}" for j in range(PARTS)]).to_csv(path)
        return path, values

    return make


@pytest.mark.parametrize("kind", ["decimals", "counts"])
@pytest.mark.parametrize("rows", [SMALL, LARGE])
def test_against_pandas(race, clean_file, rows, kind):
    path, values = clean_file(rows, kind)
    _, ours, theirs = race(
        f"read_table, {rows:,} × {PARTS} {kind}, against pandas.read_csv",
        lambda: coda.read_table(path),
        lambda: pd.read_csv(path, index_col=0),
        target=1 / 1.5,
        rounds=7,
    )
    assert (ours.to_numpy() == values).all()
    assert ours.index.equals(theirs.index)


def test_time_grows_in_proportion(race, clean_file):
    small, large = (clean_file(rows, "decimals")[0] for rows in (SMALL, LARGE))
    _, table, _ = race(
        f"read_table, cells a second at {LARGE:,} rows against {SMALL:,}",
        lambda: coda.read_table(large),
        lambda: coda.read_table(small),
        scale=LARGE / SMALL,
        target=0.7,
    )
    assert table.shape == (LARGE, PARTS)


def test_memory_grows_in_proportion(peak_memory, record, clean_file):
    start = "import time, pandas, coda_accel as coda; "
    idle = peak_memory(start + "time.sleep(0.2)")
    used = {}
    for rows in (SMALL, LARGE):
        path, _ = clean_file(rows, "decimals")
        code = f"assert coda.read_table({str(path)!r}).shape == {(rows, PARTS)}"
        used[rows] = peak_memory(start + code) - idle
        record(f"read_table, peak memory for {rows:,} × {PARTS}", used[rows], "MB")
    assert used[LARGE] <= 1.2 * LARGE / SMALL * used[SMALL]
