"""``coda-accel test``."""

import json

import numpy as np
import pandas as pd
import pytest

from coda_accel.cli import main

from .reference import anova, normal, upper_tail

PARTS, SITES, BLOCKS = np.exp(normal(7, 4)), list("nnsswwn"), [1, 2, 1, 2, 1, 2, 2]
CLR = np.log(PARTS) - np.log(PARTS).mean(axis=1, keepdims=True)


@pytest.fixture(autouse=True)
def _file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    labels = pd.Index([f"{site}_{i}" for i, site in enumerate(SITES)], name="id")
    pd.DataFrame(PARTS, labels, list("abcd")).assign(site=SITES, block=BLOCKS).to_csv("t.csv")


@pytest.fixture
def rows(capsys):
    def run(line):
        assert main(["test", *line.split(), "--format", "json"]) == 0
        return json.loads(capsys.readouterr().out)

    return run


@pytest.mark.parametrize(("options", "rank"), [("--method ca", 1), ("--zeros 0.5", 2)])
def test_the_authors(rows, options, rank):
    (row,) = rows(f"author --test grouping {options}")
    assert (row["pvalue"], row["exact"]) == (rank / 10395, True)


def test_kimberlite(rows, field):
    (row,) = rows(f"{field('kimberlite270.cation.closed.txt')} --groups StratUnit --resamples 99")
    assert (round(row["statistic"], 6), row["pvalue"]) == (44.523213, 0.01)


@pytest.mark.parametrize("groups", ["--groups site", "--label-pattern (.)_", "--label-pattern ^."])
def test_strata_and_weights(rows, groups):
    (row,) = rows(f"t.csv {groups} --strata block --row-weights mass")
    w = PARTS.sum(axis=1)
    assert row["statistic"] == pytest.approx(anova(CLR, SITES, w)[0])
    assert row["pvalue"] == upper_tail(lambda labels: anova(CLR, labels, w)[0], SITES, BLOCKS)


@pytest.mark.parametrize("options", ["", "--exclude zq", "--parts a..d", "--label zq --parts a..d"])
def test_numbered_strata_are_never_a_part(capsys, options):
    # Nothing in the name of this column tells the reader that it is not an amount.
    pd.DataFrame(PARTS, columns=list("abcd")).assign(site=SITES, zq=BLOCKS).to_csv("u.csv")
    assert main(f"test u.csv --groups site --strata zq {options}".split()) == 0
    notes = capsys.readouterr().err
    wanted = upper_tail(lambda labels: anova(CLR, labels)[0], SITES, BLOCKS)
    assert "left out" not in notes
    assert f"PERMANOVA on centred logratios: p = {wanted:.3g}, from all 72 arrangements." in notes


@pytest.mark.parametrize("close", ["", "--close"])
def test_a_power_and_its_masses(rows, close):
    line = f"t.csv --groups site --exclude block --method ca --alpha 0.5 --row-weights mass {close}"
    y = np.sqrt(PARTS)
    profiles = y / y.sum(axis=1, keepdims=True)
    y = profiles if close else y
    wanted = anova(profiles / np.sqrt(y.sum(axis=0)), SITES, y.sum(axis=1))[0]
    assert rows(line)[0]["statistic"] == pytest.approx(wanted)


def test_pairs_and_files(rows, tmp_path):
    found = rows("t.csv --groups site --exclude block --pairwise --out results")
    assert [row["second"] for row in found] == [None, "s", "w", "w"]
    written = sorted(path.name for path in (tmp_path / "results").iterdir())
    assert written == ["null.png", "settings.json", "test.csv"]


def test_axes(rows):
    found = rows("author --test axes --method ca --components 2 --resamples 39")
    assert [row["eigenvalue"] for row in found] == pytest.approx([0.007663860640, 0.003688323686])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("t.csv", "--groups COLUMN (site"),
        ("t.csv --groups site --strata site", "nothing can be permuted"),
        ("t.csv --groups site --exact --resamples 9", "leave out --resamples"),
        ("t.csv --test axes --label-pattern ^.", "--label-pattern does not apply"),
        ("t.csv --groups site --strata plot", "no column 'plot'"),
        ("t.csv --label-pattern (", "no regular expression"),
        ("t.csv --label-pattern ^n", "'s_2' does not match"),
        ("t.csv --label-pattern _", "one group"),
        ("t.csv --groups site --test grouping --pairwise", "does not apply"),
        ("t.csv --groups site --alpha 0.5", "--method ca"),
        ("author", "--zeros"),
    ],
)
def test_mistakes(capsys, line, message):
    assert main(["test", *line.split()]) == 2
    out, err = capsys.readouterr()
    assert not out
    assert message in err
