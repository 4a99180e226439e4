"""Find the columns or rows that a user names: one by one, by range or by pattern."""

import difflib
import re
from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase
from typing import TypeAlias

from ..errors import OptionError
from .report import listed

Choice: TypeAlias = str | int | Iterable[str | int]


def _one(item: str, names: Sequence[str]) -> int | None:
    if item in names:
        return names.index(item)
    return int(item) - 1 if item.isdecimal() and 1 <= int(item) <= len(names) else None


def _many(item: str, names: Sequence[str]) -> list[int]:
    if item in names:
        return [j for j, name in enumerate(names) if name == item]
    if (found := _one(item, names)) is not None:
        return [found]
    # Names such as 14:0 hold these signs too, so try each place.
    for sign in re.finditer(r"\.\.|:|-", item):
        first = _one(item[: sign.start()].strip(), names)
        last = _one(item[sign.end() :].strip(), names)
        if first is not None and last is not None:
            return list(range(min(first, last), max(first, last) + 1))
    return [j for j, name in enumerate(names) if fnmatchcase(name, item)] if "*" in item else []


def _unknown(item: str, names: Sequence[str], kind: str) -> OptionError:
    lower = {name.lower(): name for name in names[:5000] if name}
    if close := difflib.get_close_matches(item.lower(), lower, 1, 0.75):
        return OptionError(f"There is no {kind} {item!r}: did you mean {lower[close[0]]!r}?")
    return OptionError(
        f"There is no {kind} {item!r}: give one of {listed([n for n in names if n], 14)}, "
        f"or a number from 1 to {len(names)}."
    )


def choose_one(item: str | int, names: Sequence[str]) -> int:
    """The position of a column given by name, or by number from 1. A name wins a clash."""
    found = _one(str(item), names)
    if found is None:
        raise _unknown(str(item), names, "column")
    return found


def choose(choice: Choice, names: Sequence[str], kind: str = "column") -> dict[int, bool]:
    """The chosen positions in the order given, and whether each was named on its own."""
    chosen: dict[int, bool] = {}
    for text in map(str, [choice] if isinstance(choice, str | int) else choice):
        for item in [text] if text in names else filter(None, map(str.strip, text.split(","))):
            if not (found := _many(item, names)):
                raise _unknown(item, names, kind)
            for j in found:
                chosen[j] = chosen.get(j, False) or len(found) == 1
    return chosen
