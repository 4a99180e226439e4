"""Each method against its textbook definition, and what each refuses."""

import numpy as np
import pandas as pd
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

import coda_accel as coda
from coda_accel.errors import DataError, OptionError

from . import plain
from .plain import AUTHOR, CUPS, assert_map, assert_near, assert_same_axes, libraries

R, C = np.random.default_rng(0).uniform(0.5, 5, 47), np.arange(1.0, 12)
CLR = np.log(CUPS) - np.log(CUPS).mean(1, keepdims=True)


def test_lra_with_any_weights(lib):
    m = coda.lra(lib.asarray(CUPS), R, lib.asarray(C))
    r, c = R / R.sum(), C / C.sum()
    assert_map(lib, m, plain.centred_logs(CUPS, r, c), r, c, lib.tol(1e-12, 1e-5))


def test_weights_are_matched_by_label():
    cups = coda.datasets.cups()
    shuffled = pd.Series(C, cups.columns).sample(frac=1, random_state=0)
    found = coda.lra(cups, column_weights=shuffled).column_weights
    pd.testing.assert_series_equal(found, pd.Series(C / C.sum(), cups.columns))


@pytest.mark.parametrize(
    ("x", "alpha", "close"),
    [(AUTHOR, 1, True), (AUTHOR, 0.3, True), (AUTHOR, 0.01, True), (AUTHOR, 2, True)]
    + [(CUPS, alpha, False) for alpha in (0.5, 3, -1)],
)
@libraries()
def test_ca_with_a_power(lib, x, alpha, close):
    m = coda.ca(lib.asarray(x), alpha, close=close)
    assert_map(lib, m, *plain.residuals(x, alpha, close), lib.tol(1e-12, 3e-5))


@pytest.mark.parametrize("alpha", [1e-7, 1e-13, 1e-20, 1e-300, 0])
@libraries("jax32")
def test_ca_meets_lra_without_cancelling(lib, alpha):
    r, c = np.full(47, 1 / 47), np.full(11, 1 / 11)
    m = coda.ca(lib.asarray(CUPS), alpha)
    assert_map(lib, m, plain.centred_logs(CUPS, r, c), r, c, lib.tol(1e-13, 1e-5) + 20 * alpha)


@libraries()
def test_subset_ca_keeps_masses_and_centre(lib):
    i, j = [7, 0, 3, 5], [16, 2, 9]
    a, r, c = plain.residuals(AUTHOR)
    m = coda.ca(lib.asarray(AUTHOR), rows=i, columns=j)
    assert m.n_components == 3
    assert_map(lib, m, a[np.ix_(i, j)], r[i], c[j], lib.tol(1e-12, 1e-5))


@libraries("jax32")
def test_subset_lra_keeps_masses_and_ignores_zeros_elsewhere(lib):
    j = [0, 4, 8, 14, 20]
    r, c = plain.masses(AUTHOR)
    m = coda.lra(lib.asarray(AUTHOR), columns=j)
    assert m.n_components == 4
    assert_map(lib, m, plain.centred_logs(AUTHOR[:, j], r, c[j]), r, c[j], lib.tol(1e-12, 1e-5))


@pytest.mark.parametrize(("centre", "axes"), [("none", 11), ("rows", 10), ("both", 10)])
def test_weighted_svd(centre, axes):
    a = x = CUPS - 3
    if centre != "none":
        a = a - np.average(a, axis=1, weights=C)[:, None]
    if centre == "both":
        a = a - np.average(a, axis=0, weights=R)
    m = coda.weighted_svd(x, R, C, centre=centre)
    assert_near(m.singular_values, plain.gsvd(a, R, C)[0][:axes], 1e-13)
    y = m.column_coordinates("standard")
    assert_near(y.T * C @ y, np.eye(axes), 1e-11)
    assert_near(m.row_coordinates() @ y.T, a, 1e-12)


@pytest.mark.parametrize(("scale", "matrix"), [(None, np.cov), ("std", np.corrcoef)])
@libraries()
def test_pca_diagonalises_the_covariance_or_correlation(lib, scale, matrix):
    values, vectors = np.linalg.eigh(matrix(CUPS.T))
    m, tol = coda.pca(lib.asarray(CUPS), scale), lib.tol(1e-12, 3e-5)
    assert_near(lib.host(m.eigenvalues), values[::-1], tol)
    assert_same_axes(lib.host(m.column_coordinates("standard"))[:, :3], vectors[:, ::-1], tol)


@pytest.mark.parametrize(("scale", "of"), [("sum", np.sum), ("max", np.max), ("range", np.ptp)])
def test_weighted_normalized_pca(scale, of):
    r, c = plain.masses(CUPS)
    m = coda.pca(CUPS, scale, row_weights="mass", column_weights="mass", ddof=0)
    values, rows, _ = plain.gsvd((CUPS - r @ CUPS) / of(CUPS, axis=0), r, c)
    assert_near(m.singular_values, values, 1e-12)
    assert_same_axes(m.row_coordinates(), rows, 1e-11)


@libraries("jax32")
def test_pca_of_closed_rows_has_no_null_axis(lib):
    m = coda.pca(lib.asarray(CUPS / CUPS.sum(1, keepdims=True)))
    assert m.n_components == 10
    assert lib.host(m.eigenvalues).min() > 0


def test_pca_sees_a_constraint_through_printed_digits_or_a_zero_sum():
    closed = np.random.default_rng(0).dirichlet(np.full(7, 50), 200) * 100
    printed = np.char.mod("%.15g", closed).astype(float)
    assert coda.pca(printed).n_components == 6
    assert coda.pca(CLR).n_components == 10
    assert coda.pca(closed.round(6)).n_components == 7


@libraries()
def test_logcontrast_pca_from_data_or_any_covariance(lib):
    values, vectors = np.linalg.eigh(np.cov(CLR.T))
    alr = np.delete(np.log(CUPS / CUPS[:, [3]]), 3, axis=1)
    fits = [
        coda.logcontrast_pca(lib.asarray(CUPS)),
        coda.logcontrast_pca(covariance=lib.asarray(np.cov(np.log(CUPS).T))),
        coda.logcontrast_pca(covariance=lib.asarray(np.cov(alr.T)), reference=3),
    ]
    tol, found = lib.tol(1e-12, 1e-5), [lib.host(m.column_coordinates("standard", 3)) for m in fits]
    assert_same_axes(found[0], vectors[:, ::-1], tol)
    for m, contrasts in zip(fits, found, strict=True):
        assert_near(lib.host(m.eigenvalues), values[:0:-1], tol)
        assert_near(lib.host(m.total_variance), CLR.var(0, ddof=1).sum(), tol)
        assert_near(contrasts, found[0], tol)
    assert_near(lib.host(fits[0].row_coordinates())[:, :3], (CLR - CLR.mean(0)) @ found[0], tol)


def test_a_named_divisor_goes_last():
    skye = coda.datasets.skye()
    alr = np.log(skye[["A", "F"]].div(skye["M"], axis=0))
    found = coda.logcontrast_pca(covariance=alr.cov(), reference="M").column_coordinates()
    pd.testing.assert_frame_equal(found, coda.logcontrast_pca(skye).column_coordinates())


@pytest.mark.parametrize("divisor", [0, 6])
@libraries("jax32")
def test_alr_eigenproblem(lib, divisor):
    omega = np.cov(np.delete(np.log(CUPS / CUPS[:, [divisor]]), divisor, axis=1).T)
    values, vectors = scipy.linalg.eigh(omega, np.eye(10) + 1)
    found, tol = coda.alr_eigenproblem(lib.asarray(CUPS), divisor), lib.tol(1e-12, 1e-4)
    assert_near(lib.host(found.covariance), omega, tol)
    assert_near(lib.host(found.isotropic), np.eye(10) + 1, 0)
    assert_near(lib.host(found.eigenvalues), values[::-1], tol)
    assert_same_axes(lib.host(found.vectors), vectors[:, ::-1], tol)


@libraries("jax32")
def test_variability_retained_by_a_subcomposition(lib):
    parts, total = [0, 9, 10, 4], CLR.var(0, ddof=1).sum()
    own = (CLR[:, parts] - CLR[:, parts].mean(1, keepdims=True)).var(0, ddof=1).sum()
    best = np.linalg.eigvalsh(np.cov(CLR.T))[-3:].sum()
    kept = coda.retained_variability(lib.asarray(CUPS), parts)
    found = (
        kept.subcomposition,
        kept.principal_components,
        coda.total_variability(lib.asarray(CUPS)),
    )
    wanted = own / total, best / total, total
    assert_allclose([lib.host(x) for x in found], wanted, rtol=lib.tol(1e-12, 1e-5))


def test_a_covariance_serves_as_well_as_its_data():
    m = coda.logcontrast_pca(covariance=np.cov(CLR.T))
    wanted = np.cov(np.log(CUPS[:, :-1] / CUPS[:, -1:]).T)
    assert_near(coda.alr_eigenproblem(m).covariance, wanted, 1e-12)
    share = np.log(CUPS[:, 0] / CUPS[:, 9]).var() / 2 / CLR.var(0).sum()
    assert_near(coda.retained_variability(m, [0, 9]).subcomposition, share, 1e-12)


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: coda.lra(coda.datasets.author()), DataError, "column 'q' is zero"),
        (lambda: coda.lra(AUTHOR, columns=[0, 16]), DataError, "column 16 is zero"),
        (lambda: coda.ca(AUTHOR, 0), DataError, "power above 0"),
        (lambda: coda.ca([[30, 10], [0, 0], [10, 30]]), DataError, "Row 1 .* all zeros"),
        (lambda: coda.ca(CUPS, float("nan")), OptionError, "alpha"),
        (lambda: coda.ca(CUPS, [1, 2]), OptionError, "alpha"),
        (lambda: coda.ca(CUPS, 1000), DataError, "power nearer 0"),
        (lambda: coda.ca(CUPS, n_components=0), OptionError, "n_components"),
        (lambda: coda.lra(CUPS, columns=[1]), DataError, "at least 2"),
        (lambda: coda.lra(CUPS, "margins"), OptionError, "row_weights"),
        (lambda: coda.lra(CUPS, None), OptionError, "mass, equal"),
        (lambda: coda.rc(CUPS, rng=-1), OptionError, "rng"),
        (lambda: coda.alr_eigenproblem(coda.lra(CUPS)), OptionError, "logcontrast_pca"),
        (
            lambda: coda.alr_eigenproblem(coda.logcontrast_pca(CUPS, n_components=2)),
            OptionError,
            "all its axes",
        ),
        (lambda: coda.lra(CUPS, -R), DataError, "positive"),
        (lambda: coda.lra(CUPS, np.ones((2, 47))), DataError, "shape"),
        (lambda: coda.pca([[1, 2], [1, 3], [1, 5]], "std"), DataError, "std of column 0"),
        (lambda: coda.pca(CUPS, ddof=47), OptionError, "ddof"),
        (lambda: coda.pca(1e200 * CUPS), DataError, "rescale"),
        (lambda: coda.logcontrast_pca(), OptionError, "either"),
        (lambda: coda.logcontrast_pca(covariance=CUPS), DataError, "square"),
        (lambda: coda.logcontrast_pca(covariance=[[1, 1], [0, 1]]), DataError, "symmetric"),
        (lambda: coda.logcontrast_pca(covariance=[[1, 2], [2, 1]]), DataError, "semidefinite"),
        (lambda: coda.logcontrast_pca(covariance=np.eye(3)).row_cos2(), DataError, "no rows"),
        (lambda: coda.retained_variability(CUPS, [1]), DataError, "at least 2"),
    ],
)
def test_refusals(call, error, words):
    with pytest.raises(error, match=words):
        call()
