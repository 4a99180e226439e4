"""Values printed in the papers, and values from R's easyCODA, ca and gnm."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import coda_accel as coda

from .plain import AUTHOR, CUPS, assert_same_axes

CATALAN = coda.datasets.catalan().to_numpy(dtype=float)
HALVED = np.where(AUTHOR == 0, 0.5, AUTHOR)


def assert_leading(lib, m, wanted):
    found = lib.host(m.eigenvalues)[:3]
    assert_allclose(found, wanted, atol=5e-13, rtol=lib.tol(0, 1e-5))


def percent(lib, m):
    return round(100 * float(lib.host(m.explained)[:2].sum()), 1)


def test_cups_unweighted(lib):
    m = coda.lra(lib.asarray(CUPS), "equal", "equal")
    assert percent(lib, m) == 70.0
    printed = [7.11, 2.57, 2.15, 2.94, 0.51, 2.89, 0.23, 1.92, 0.80, 39.48, 39.39]
    assert_allclose(100 * lib.host(m.column_contributions(2)), printed, atol=0.005)


def test_cups_weighted(lib):
    m = coda.lra(lib.asarray(CUPS))
    assert percent(lib, m) == 79.7
    printed = [21.05, 2.76, 4.34, 3.44, 25.93, 22.33, 2.20, 0.53, 0.37, 0.37, 16.68]
    assert_allclose(100 * lib.host(m.column_contributions(2)), printed, atol=0.03)
    assert_leading(lib, m, [0.001571386068, 0.000293082334, 0.000230712848])


def test_author_logratio_map(lib):
    shares = 100 * lib.host(coda.lra(lib.asarray(HALVED)).explained)[:2]
    assert_allclose(shares, [41.3, 18.2], atol=0.05)
    assert_allclose(shares.sum(), 59.44, atol=0.005)


def test_author_ca(lib):
    m = coda.ca(lib.asarray(AUTHOR))
    assert percent(lib, m) == 60.6
    assert_leading(lib, m, [0.007663860640, 0.003688323686, 0.002411201208])


def test_author_vowels(lib):
    m = coda.ca(lib.asarray(AUTHOR), columns=[0, 4, 8, 14, 20])
    assert_leading(lib, m, [0.001450050009, 0.000422429284, 0.000300388116])


def test_author_logcontrast(lib):
    k, x, y = 10, 23, 24
    fit = coda.fit_logcontrast(lib.asarray(AUTHOR), (y, x), (k, x))
    found = [lib.host(value) for value in (fit.slope, fit.intercept, fit.correlation)]
    assert_allclose(found, [0.80, 1.34, 0.93], atol=0.005)
    assert fit.coefficients == pytest.approx({y: 1, x: -0.2, k: -0.8}, abs=0.005)


def test_catalan(lib):
    m = coda.lra(lib.asarray(CATALAN))
    assert_leading(lib, m, [0.090383076387, 0.019382948620, 0.005459150660])
    r = lib.host(m.row_weights)
    assert_allclose([r.min(), r.max()], [0.0006, 0.3803], atol=5e-5)
    assert percent(lib, coda.lra(lib.asarray(CATALAN / CATALAN.sum(1, keepdims=True)))) == 92.8


@pytest.mark.parametrize(
    ("upper", "values", "vectors"),
    [
        (
            [0.03790, 0.00919, -0.04709, 0.06139, -0.07058, 0.11767],
            [0.179, 0.0375],
            [[-0.302, -0.506, 0.808], [0.759, -0.641, -0.118]],
        ),
        (
            [0.00593, 0.01668, -0.02261, 0.28370, -0.30038, 0.32299],
            [0.606, 0.00695],
            [[-0.046, -0.683, 0.729], [0.815, -0.448, -0.367]],
        ),
    ],
)
def test_aitchison_table_1(lib, upper, values, vectors):
    covariance = np.array(upper)[[[0, 1, 2], [1, 3, 4], [2, 4, 5]]]
    m = coda.logcontrast_pca(covariance=lib.asarray(covariance))
    assert [float(f"{value:.3g}") for value in lib.host(m.eigenvalues)] == values
    assert_same_axes(lib.host(m.column_coordinates("standard")), np.array(vectors).T, 1e-3)


def test_skye(lib):
    m = coda.logcontrast_pca(lib.asarray(coda.datasets.skye()))
    assert_allclose(lib.host(m.eigenvalues), [0.573522, 0.008324], atol=lib.tol(5e-7, 1e-6))


@pytest.mark.parametrize(("rank", "deviance", "df"), [(1, 904.8656, 240), (2, 614.3179, 207)])
def test_author_association(lib, rank, deviance, df):
    model = coda.rc(lib.asarray(AUTHOR), rank, n_starts=1)
    assert_allclose(lib.host(model.deviance), deviance, atol=lib.tol(5e-5, 2e-3))
    assert (model.df, model.converged) == (df, True)


def test_kimberlite(lib, field):
    parts = pd.read_csv(field("kimberlite270.cation.closed.txt"), sep="\t").iloc[:, -22:]
    m = coda.lra(lib.asarray(parts), n_components=3)
    assert_leading(lib, m, [0.013941946628, 0.005768577524, 0.001142770567])


def test_amphipods(lib, field):
    parts = pd.read_csv(field("amphipods.csv")).select_dtypes("number")
    assert_leading(
        lib, coda.ca(lib.asarray(parts)), [0.120777006538, 0.065156409067, 0.049366604929]
    )
