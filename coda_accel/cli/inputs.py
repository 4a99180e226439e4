"""FILE and the reading options, shared by every command that takes a table."""

import functools
import inspect
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from .. import datasets
from ..errors import OptionError

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Source:
    """A command's input. ``path`` is None for standard input and the bundled data sets."""

    parts: "pd.DataFrame"
    metadata: "pd.DataFrame"
    groups: "pd.Series[Any] | None"
    name: str
    path: Path | None
    settings: dict[str, Any]


def load(
    file: Annotated[str, typer.Argument(metavar="FILE", help="A file, - or a bundled data set.")],
    groups: Annotated[str | None, typer.Option(metavar="COLUMN")] = None,
) -> Source:
    import pandas as pd

    path = None if file == "-" or file in datasets.NAMES else Path(file)
    if file in datasets.NAMES:
        frame = getattr(datasets, file)()
    else:
        frame = pd.read_csv(path or sys.stdin, sep=None, engine="python", index_col=0)
    if groups is not None and groups not in frame:
        raise OptionError(f"There is no column {groups!r}.")
    parts = frame.select_dtypes("number").astype(float)
    chosen = None if groups is None else frame[groups]
    return Source(parts, frame.drop(columns=parts.columns), chosen, Path(file).stem, path, {})


def reads_table(command: Callable[..., Any]) -> Callable[..., Any]:
    """Replace a command's first parameter, a `Source`, with FILE and the reading options."""
    file, *reading = inspect.signature(load).parameters.values()
    _, *own = inspect.signature(command, eval_str=True).parameters.values()
    parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in (file, *own, *reading)]

    @functools.wraps(command)
    def wrapper(**given: Any) -> Any:
        source = load(**{p.name: given.pop(p.name) for p in (file, *reading) if p.name in given})
        return command(source, **given)

    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {p.name: p.annotation for p in parameters}
    return wrapper
