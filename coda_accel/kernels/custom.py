"""A user's own statistic, over a batch of arrangements."""

from collections.abc import Callable

from array_api_compat import device

from ..backend import Array, Backend, namespace
from .groups import take_rows


def permuted_statistic(
    codes: Array,
    data: Array,
    values: Array,
    *,
    statistic: Callable[[Array, Array], Array],
    vectorized: bool,
    backend: Backend,
) -> Array:
    """``statistic(data, values[codes])`` for each row of ``codes``."""
    xp = namespace(data)

    def apply(labels: Array) -> Array:
        return xp.asarray(statistic(data, labels), device=device(data))

    return (apply if vectorized else backend.vmap(apply))(take_rows(values, codes))
