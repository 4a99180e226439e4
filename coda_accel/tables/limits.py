"""How large a table may be. Past these sizes it is refused before memory runs out."""

from ..errors import DataError

MAX_BYTES = 2 * 2**30
MAX_CELLS = 250_000_000
MAX_COLUMNS = 1_000_000


def check_bytes(size: int, what: str = "The file") -> None:
    """Refuse a file that is too large, as stored or once decompressed."""
    if size > MAX_BYTES:
        raise DataError(
            f"{what} is over the limit of {MAX_BYTES / 2**30:.3g} GiB: "
            "split it, or load it yourself and pass the array."
        )


def check_size(rows: int, columns: int) -> None:
    """Refuse a table with too many cells or columns."""
    if rows * columns > MAX_CELLS or columns > MAX_COLUMNS:
        raise DataError(
            f"The table spans {rows:,} rows and {columns:,} columns, over the limit of "
            f"{MAX_CELLS:,} cells or {MAX_COLUMNS:,} columns: split it, or delete stray cells."
        )
