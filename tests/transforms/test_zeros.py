import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import coda_accel as coda

X = [[0, 2, 8], [4, 0, 6]]
LIMIT = {"method": "detection-limit"}


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, [[1, 2, 8], [4, 1, 6]]),
        ({"value": 0.5}, [[0.5, 2, 8], [4, 0.5, 6]]),
        ({"method": "pseudocount"}, [[1, 3, 9], [5, 1, 7]]),
        (LIMIT, [[2.6, 2, 8], [4, 1.3, 6]]),
        ({**LIMIT, "value": 0.5, "limits": [1, np.nan, 1]}, [[0.5, 2, 8], [4, 1, 6]]),
        ({"value": 1, "adjust": "multiplicative"}, [[1, 1.8, 7.2], [3.6, 1, 5.4]]),
        ({"value": 1, "adjust": "additive"}, [[1, 1.5, 7.5], [3.5, 1, 5.5]]),
    ],
)
def test_methods(lib, options, expected):
    x = lib.asarray(X)
    assert_allclose(lib.host(coda.replace_zeros(x, **options)), expected, lib.tol(1e-15, 3e-7))
    assert lib.host(x).tolist() == X


def test_each_table_of_a_stack_has_its_own_limits():
    result = coda.replace_zeros(np.array([X, np.multiply(X, 10)]), **LIMIT)
    assert_allclose(result[:, 0, 0], [2.6, 26])


def test_limits_are_matched_by_label():
    x = pd.DataFrame(X, index=["r", "s"], columns=["a", "b", "c"])
    cells = pd.DataFrame({"b": [0.2, np.nan], "a": [np.nan, 0.1]}, index=["s", "r"])
    for limits in ({"b": 0.2, "a": 0.1}, pd.Series({"b": 0.2, "a": 0.1}), cells):
        result = coda.replace_zeros(x, 1, limits=limits, **LIMIT)
        assert (result.loc["r", "a"], result.loc["s", "b"]) == (0.1, 0.2)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ([0, 0, 0, 1], {"value": 0.4, "adjust": "multiplicative"}, "smaller value"),
        ([[1, 1, 1], [0, 0.01, 9]], {"value": 0.1, "adjust": "additive"}, "Row 1.*smaller"),
        ([[0, 0], [1, 1]], {}, "all zeros"),
        ([0, 1], LIMIT, "limit is unknown"),
        (X, {"value": 0}, "above 0"),
        (X, {**LIMIT, "value": 65}, "fraction"),
        (X, {**LIMIT, "limits": [1, 2]}, "shape"),
        (X, {**LIMIT, "limits": -1}, "above 0"),
        (X, {"limits": 1}, "detection-limit"),
        (X, {"method": "pseudocount", "adjust": "additive"}, "every cell"),
    ],
)
def test_refusals(data, options, message):
    with pytest.raises(ValueError, match=message):
        coda.replace_zeros(data, **options)
