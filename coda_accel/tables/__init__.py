"""Read files, validate tables and keep their labels."""

from .convert import Labels, labelled
from .labels import in_order
from .table import Table, as_table

__all__ = ["Labels", "Table", "as_table", "in_order", "labelled"]
