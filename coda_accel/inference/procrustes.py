"""How alike two configurations of the same points are, and whether chance could do as well."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..backend import Array, is_traced
from ..errors import DataError
from ..jobs import Progress
from ..kernels import procrustes as kernels
from ..kernels.maps import chosen
from ..ordination import Ordination
from ..tables import Table
from .draws import seed_of
from .engine import Experiment
from .inputs import as_points, as_strata, refuse_tracing
from .pvalues import Runner, plan_for, rounding
from .results import PermutationResult


def _shapes(
    a: Any, b: Any, n_components: int | None, backend: str | None, dtype: Any, stack: bool
) -> tuple[Table, Array, Array]:
    """The table that decides where results go, and both shapes with their rows matched."""
    first = as_points(a, n_components, backend, dtype, stack)
    # The first sets the precision, unless the second is traced and so has to keep its own.
    traced = is_traced(b.svd.values if isinstance(b, Ordination) else b)
    precision = dtype if traced else first.backend.precision
    second = as_points(b, n_components, backend, precision, stack)
    lead = second if traced else replace(first, rows=first.rows or second.rows)
    worker = lead.backend
    x, y = worker.asarray(first.values), worker.asarray(second.values)
    try:
        np.broadcast_shapes(x.shape[:-1], y.shape[:-1])
    except ValueError as error:
        raise DataError(
            f"The configurations have shapes {tuple(x.shape)} and {tuple(y.shape)}: "
            "give coordinates of the same rows."
        ) from error
    with worker.scope():
        if first.rows and second.rows and first.rows != second.rows:
            where = {label: i for i, label in enumerate(second.rows)}
            if len(where) < len(second.rows) or set(first.rows) != set(where):
                raise DataError(
                    "The configurations label their rows differently: give each label once in "
                    "both, or pass plain arrays to match the rows by position."
                )
            order = worker.indices([where[label] for label in first.rows])
            y = worker.jit(chosen, ("axis",))(y, order, axis=-2)
        x, y = worker.jit(kernels.shape_of)(x), worker.jit(kernels.shape_of)(y)
        for name, shape in (("first", x), ("second", y)):
            spread = worker.xp.all(worker.xp.any(shape != 0, axis=(-2, -1)))
            if not is_traced(spread) and not bool(spread):
                raise DataError(
                    f"The points of the {name} configuration coincide: it has no shape."
                )
    return lead, x, y


def procrustes_correlation(
    a: Any,
    b: Any,
    *,
    n_components: int | None = None,
    backend: str | None = None,
    dtype: Any = None,
) -> Array:
    """The correlation of two configurations after the best shift, scaling and rotation.

    With A and B centred and scaled to a unit sum of squares, it is the sum of the singular values
    of AᵀB: 1 for the same shape or its mirror image. The Procrustes residual m² is 1 − r². See
    Peres-Neto and Jackson, "How Well Do Multivariate Data Sets Match?".

    Args:
        a, b: coordinates [..., row, axis] or fitted maps. Their numbers of axes may differ, and
            stacks broadcast. If both label their rows, rows are matched by label.
        n_components: use only the leading axes of each.

    >>> cups = coda.datasets.cups()
    >>> round(float(coda.procrustes_correlation(coda.lra(cups), coda.ca(cups))), 3)
    0.996
    """
    table, x, y = _shapes(a, b, n_components, backend, dtype, stack=True)
    with table.backend.scope():
        correlation = table.backend.jit(kernels.shape_correlation)(x, y)
    return correlation if is_traced(correlation) else table.deliver(correlation)


def procrustes_test(
    a: Any,
    b: Any,
    *,
    n_components: int | None = None,
    strata: Any = None,
    n_resamples: int | None = None,
    exact: bool | None = None,
    rng: Any = None,
    keep_null: bool = False,
    batch: int | None = None,
    executor: Any = None,
    progress: Progress = None,
    backend: str | None = None,
    dtype: Any = None,
) -> PermutationResult:
    """Test the `procrustes_correlation` against that with one configuration's rows permuted.

    The null is that the two are unrelated; this is Jackson's PROTEST. The other arguments are
    those of `grouping_test`.

    >>> cups = coda.datasets.cups()
    >>> coda.procrustes_test(coda.lra(cups), coda.ca(cups), n_resamples=99, rng=0).pvalue
    0.01
    """
    table, x, y = _shapes(a, b, n_components, backend, dtype, stack=False)
    refuse_tracing(table)
    rows, worker = np.arange(table.n_rows), table.backend
    plan = plan_for(rows, as_strata(strata, table), n_resamples, exact, seed_of(rng))
    # Permuting either gives the same null, and the narrower is cheaper to gather.
    x, y = (y, x) if y.shape[1] > x.shape[1] else (x, y)
    experiment = Experiment(worker, kernels.permuted_correlation, (x, y), y.size, indices=True)
    tally = Runner(batch, executor, progress, keep_null).tally(
        "Permuting", experiment, plan, rows, lambda *_: 2 * rounding(worker)
    )
    return tally.result(table, "Procrustes", "Procrustes correlation")
