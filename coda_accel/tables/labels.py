"""Match a user's choices, groups and weights to a table's rows or parts."""

from collections import Counter
from collections.abc import Mapping
from numbers import Integral
from typing import Any

import array_api_compat as compat
import numpy as np

from ..backend import is_traced, to_host
from ..errors import DataError
from .convert import Labels, is_pandas


def positions(chosen: Any, labels: Labels, size: int, kind: str) -> list[int]:
    """Positions of items chosen by label, position or boolean mask. A label wins a clash."""
    if compat.is_array_api_obj(chosen):
        chosen = to_host(chosen).tolist()
    items: list[Any] = [chosen] if isinstance(chosen, str | Integral) else list(chosen)
    if items and all(isinstance(item, bool | np.bool_) for item in items):
        if len(items) != size:
            raise DataError(f"The mask has {len(items)} entries for {size} {kind}s: give one each.")
        return [i for i, wanted in enumerate(items) if wanted]
    known = {label: i for i, label in enumerate(labels or ())}
    found = []
    for item in items:
        if item in known:
            found.append(known[item])
        elif isinstance(item, Integral) and -size <= int(item) < size:
            found.append(int(item) % size)
        else:
            names = ", ".join(map(str, (labels or ())[:12])) + (", …" if size > 12 else "")
            choices = f"one of {names}, or " if labels else ""
            raise DataError(
                f"There is no {kind} {item!r}: give {choices}a position from 0 to {size - 1}."
            )
    for position, count in Counter(found).items():
        if count > 1:
            name = labels[position] if labels else position
            raise DataError(f"The {kind} {name!r} is chosen {count} times: name it once.")
    return found


def in_order(given: Any, labels: Labels, size: int, what: str, kind: str) -> Any:
    """One value per row or part. A Series or mapping is matched by label, the rest by position."""
    if isinstance(given, Mapping) or (is_pandas(given, "Series") and labels is not None):
        wanted = labels or tuple(range(size))
        keys = tuple(given.keys())
        if keys == wanted:
            return np.asarray([value for _, value in given.items()])
        if len(set(keys)) < len(keys):
            raise DataError(f"The {what} repeat a label: pass a plain list in {kind} order.")
        lookup = dict(given.items())
        for label in wanted:
            if label not in lookup:
                raise DataError(
                    f"The {what} have no entry for {kind} {label!r}: add it, "
                    f"or pass a plain list in {kind} order."
                )
        return np.asarray([lookup[label] for label in wanted])
    values = given if is_traced(given) else to_host(given)
    if values.ndim == 0 or values.shape[-1] != size:
        raise DataError(
            f"The {what} have shape {tuple(values.shape)} for {size} {kind}s: give one each."
        )
    return values


def match_weights(given: Any, labels: Labels, size: int, kind: str) -> Any:
    """Positive, finite weights in the table's order."""
    weights = in_order(given, labels, size, f"{kind} weights", kind)
    if is_traced(weights):
        return weights
    try:
        weights = weights.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise DataError(f"The {kind} weights must be numbers ({error}).") from error
    bad = np.argwhere(~(np.isfinite(weights) & (weights > 0)))
    if len(bad):
        name = labels[bad[0][-1]] if labels else int(bad[0][-1])
        raise DataError(
            f"The weight of {kind} {name!r} is {weights[tuple(bad[0])]}: "
            f"give a positive number, or drop the {kind}."
        )
    return weights
