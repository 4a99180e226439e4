"""Read files, validate tables and keep their labels."""

from .convert import Labels as Labels
from .convert import labelled as labelled
from .empty import drop_empty
from .labels import in_order as in_order
from .read import Samples, read_samples, read_table
from .table import Table as Table
from .table import as_table as as_table
from .write import write_table

__all__ = ["Samples", "drop_empty", "read_samples", "read_table", "write_table"]
