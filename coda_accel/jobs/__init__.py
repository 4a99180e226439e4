"""Run independent tasks on cores or a cluster, show progress, and checkpoint."""

from ..machine import available_cores
from .progress import Progress, reporting
from .run import run_tasks

__all__ = ["Progress", "available_cores", "reporting", "run_tasks"]
