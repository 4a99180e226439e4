"""Write files whole or not at all, with text that a spreadsheet leaves as text."""

import os
import re
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

_FORMULA = re.compile(r"'*[=+\-@\t\r]")


@contextmanager
def atomically(path: Path) -> Iterator[Path]:
    """A temporary path that takes the place of ``path`` only if the block succeeds."""
    draft = path.with_name(f".{secrets.token_hex(6)}{path.suffix}")
    try:
        yield draft
        os.replace(draft, path)
    except OSError as error:
        error.filename = str(path)
        raise
    finally:
        draft.unlink(missing_ok=True)


def _guard(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def write_table(table: "pd.DataFrame", path: str | os.PathLike[str], *, index: bool = True) -> None:
    """Write a table as CSV."""
    table = table.reset_index() if index else table.copy()
    for name in table.select_dtypes(exclude="number"):
        table[name] = table[name].map(_guard)
    with atomically(Path(path)) as draft:
        table.rename(columns=_guard).to_csv(draft, index=False, lineterminator="\n")
