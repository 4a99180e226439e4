"""Take in the points, distances and groups that a test is about."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import array_api_compat as compat
import numpy as np
from numpy.typing import NDArray

from ..backend import is_traced, to_host
from ..errors import DataError, OptionError, check_count
from ..kernels.groups import departures
from ..ordination import Ordination
from ..tables import Table, as_table, in_order
from ..tables.convert import is_pandas


def as_points(
    points: Any, n_components: int | None, backend: str | None, dtype: Any, stack: bool = False
) -> Table:
    """A map's principal row coordinates, or given coordinates. A vector is one coordinate."""
    if isinstance(points, Ordination):
        points = points.row_coordinates("principal", n_components)
    elif is_pandas(points, "Series"):
        points = points.to_frame()
    elif isinstance(points, list | tuple) and all(np.isscalar(x) for x in points):
        points = [[x] for x in points]
    elif getattr(points, "ndim", None) == 1 and compat.is_array_api_obj(points):
        points = points[:, None]
    table = as_table(points, backend=backend, dtype=dtype, allow="any", stack=stack, least=(2, 1))
    return _leading(table, n_components)


def _leading(table: Table, n_components: int | None) -> Table:
    if n_components is None:
        return table
    k = min(check_count("n_components", n_components), table.n_parts)
    with table.backend.scope():
        return replace(table, values=table.values[..., :k], parts=table.parts and table.parts[:k])


def refuse_tracing(table: Table) -> None:
    if is_traced(table.values):
        raise OptionError("Resampling cannot run inside jax.jit or jax.vmap: call it outside.")


def points_or_distances(
    points: Any, precomputed: bool | None, n_components: int | None, backend: str | None, dtype: Any
) -> tuple[Table, bool]:
    """The table, and whether it is a matrix of distances."""
    ids = None
    if isinstance(points, Ordination):
        if precomputed:
            raise OptionError("A map is not a distance matrix: leave out precomputed.")
        table = as_points(points, n_components, backend, dtype)
        refuse_tracing(table)
        return table, False
    if hasattr(points, "redundant_form"):  # scikit-bio's DistanceMatrix
        points, ids, precomputed = points.redundant_form(), tuple(points.ids), True
    table = as_points(points, None, backend, dtype)
    refuse_tracing(table)
    if precomputed and table.n_parts == 1:
        table = _uncondensed(table)
    if precomputed is None:
        precomputed = _fault(table) is None
    elif precomputed and (fault := _fault(table)):
        raise DataError(f"The distance matrix is {fault}: mend it, or give coordinates.")
    if not precomputed:
        return _leading(table, n_components), False
    if n_components is not None:
        raise OptionError("A distance matrix has no axes: leave out n_components.")
    return replace(table, rows=ids or table.rows), True


def _uncondensed(table: Table) -> Table:
    from scipy.spatial.distance import num_obs_y, squareform

    vector = to_host(table.values)[:, 0]
    try:
        num_obs_y(vector)
    except ValueError as error:
        raise DataError(
            f"{len(vector)} distances are not those of all pairs of rows: give a square matrix."
        ) from error
    return replace(table, values=table.backend.asarray(squareform(vector)), rows=None, parts=None)


def _fault(table: Table) -> str | None:
    """Why the table is no distance matrix, if it is not."""
    if table.n_rows != table.n_parts:
        return f"{table.n_rows} × {table.n_parts}, not square"
    with table.backend.scope():
        largest, *found = to_host(table.backend.jit(departures)(table.values)).tolist()
    # Distances found by a matrix product keep only half their digits near zero.
    noise = 4 * table.backend.eps**0.5 * largest
    faults = "negative in places", "not zero on its diagonal", "not symmetric"
    return next((fault for fault, size in zip(faults, found, strict=True) if size > noise), None)


def per_row(given: Any, table: Table, what: str) -> NDArray[Any]:
    """One entry for each row, on the host and with its type intact, matched by label if it can."""
    if isinstance(given, str):
        raise DataError(f"The {what} must be one label for each row, not the text {given!r}.")
    order: Any = None
    if isinstance(given, Mapping):
        order, given = dict(zip(given, range(len(given)), strict=True)), list(given.values())
    elif is_pandas(given, "Series") or is_pandas(given, "DataFrame"):
        import pandas as pd

        order = pd.Series(range(len(given)), index=given.index)
    if isinstance(given, list | tuple):
        # NumPy would turn a NaN among words into the word "nan".
        values = np.fromiter(given, dtype=object, count=len(given))
    else:
        values = to_host(given)
    if order is not None:
        values = values[in_order(order, table.rows, table.n_rows, what, "row")]
    if values.ndim == 0 or len(values) != table.n_rows:
        raise DataError(
            f"The {what} have shape {values.shape} for {table.n_rows} rows: give one each."
        )
    return values


def is_missing(label: Any) -> bool:
    return label is None or type(label).__name__ == "NAType" or label != label or label == ""


@dataclass(frozen=True, eq=False)
class Groups:
    """Each row's group, numbered in order of appearance so that renaming changes no draw."""

    codes: NDArray[Any]
    names: tuple[Hashable, ...]

    @property
    def sizes(self) -> NDArray[Any]:
        return np.bincount(self.codes)


def as_groups(given: Any, table: Table, what: str) -> Groups:
    values = per_row(given, table, what)
    labels = (values[:, 0] if values.shape[1:] == (1,) else values).tolist()
    numbers: dict[Hashable, int] = {}
    try:
        codes = np.array([numbers.setdefault(label, len(numbers)) for label in labels])
    except TypeError as error:
        raise DataError(f"The {what} must be a single label for each row ({error}).") from error
    for label, code in numbers.items():
        if is_missing(label):
            i = int(np.argmax(codes == code))
            row = repr(table.rows[i]) if table.rows else f"{i} (counting from 0)"
            raise DataError(f"Row {row} is missing from the {what}: label it, or drop the row.")
    return Groups(codes, tuple(numbers))


def compared_groups(given: Any, table: Table) -> Groups:
    """Groups between which there is something to test."""
    groups = as_groups(given, table, "groups")
    if len(groups.names) == 1:
        raise DataError(f"Every row is in the one group {groups.names[0]!r}: give at least two.")
    if len(groups.names) == table.n_rows:
        raise DataError("Every row is in a group of its own: at least one group needs two rows.")
    return groups


def as_strata(given: Any, table: Table) -> NDArray[Any] | None:
    """Each row's stratum as a number, or None if all rows are exchangeable."""
    if given is None:
        return None
    strata = as_groups(given, table, "strata")
    return strata.codes if len(strata.names) > 1 else None
