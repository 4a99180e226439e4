"""Take whatever holds a table apart into an array and its labels, and put labels back."""

import sys
from collections import Counter
from collections.abc import Hashable, Sequence
from typing import Any, TypeAlias

import array_api_compat as compat
import numpy as np

from ..backend import Array, is_traced, to_host
from ..errors import DataError

Labels: TypeAlias = tuple[Hashable, ...] | None


def is_pandas(x: object, kind: str) -> bool:
    """Whether ``x`` is a pandas "DataFrame" or "Series", without importing pandas."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(x, getattr(pandas, kind))


def unwrap(data: Any) -> tuple[Array, Labels, Labels]:
    """A numeric array with its row and part labels. The array may share the caller's memory."""
    if is_pandas(data, "DataFrame"):
        parts = tuple(data.columns)
        for name, count in Counter(parts).items():
            if count > 1:
                raise DataError(f"{count} parts are named {name!r}: rename or amalgamate them.")
        single = all(str(kind).lower() == "float32" for kind in data.dtypes)
        values = data.to_numpy(dtype="float32" if single else "float64", na_value=np.nan)
        return values, tuple(data.index), parts
    if is_traced(data) or (compat.is_array_api_obj(data) and not isinstance(data, np.ndarray)):
        return data, None, None
    return np.asarray(data), None, None


def labelled(
    x: Array, index: Sequence[Hashable] | None, columns: Sequence[Hashable] | None = None
) -> Any:
    """A Series or DataFrame if the input had labels (``index`` is not None), else ``x`` itself."""
    if index is None or is_traced(x) or x.ndim not in (1, 2):
        return x
    import pandas as pd

    if x.ndim == 1:
        return pd.Series(to_host(x), index=list(index))
    return pd.DataFrame(
        to_host(x), index=list(index), columns=None if columns is None else list(columns)
    )
