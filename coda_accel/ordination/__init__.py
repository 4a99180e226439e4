"""Maps of a table's rows and parts, all on one weighted SVD and with one result type."""

from .correspondence import ca
from .logratio import lra
from .result import Ordination

__all__ = ["Ordination", "ca", "lra"]
