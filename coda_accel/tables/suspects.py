"""Point out rows and columns whose numbers suggest that they are not data."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .report import Report, listed, option, quoted
from .roles import is_running


def _adds_up(last: NDArray[Any], total: NDArray[Any]) -> bool:
    """Equal but for rounding, and not by the chance of a few small counts."""
    return bool(np.allclose(last, total, rtol=1e-3, atol=0) and np.unique(last).size > 2)


def find_suspects(
    values: NDArray[Any], labels: Sequence[str], parts: Sequence[str], report: Report
) -> None:
    """Add a doubt for constant, running and summing columns, and for a summing last row."""
    if len(values) < 3:
        return
    exclude = f"If that is no part, leave it out with {option('exclude')}."
    step = values[1] - values[0]
    same = (step == 0) & (values[0] != 0)
    if constant := [parts[j] for j in np.flatnonzero(same).tolist() if np.ptp(values[:, j]) == 0]:
        report.doubts.append(f"Constant, yet taken as a part: {listed(constant)}. {exclude}")
    if running := [
        parts[j] for j in np.flatnonzero(step == 1).tolist() if is_running(values[:, j])
    ]:
        report.doubts.append(f"A running number, yet taken as a part: {listed(running)}. {exclude}")
    if len(parts) > 2 and _adds_up(values[:200, -1], values[:200, :-1].sum(axis=1)):
        report.doubts.append(f"Column {quoted(parts[-1])} is the sum of the others. {exclude}")
    if _adds_up(values[-1, :20], values[:-1, :20].sum(axis=0)):
        report.doubts.append(
            f"Row {quoted(labels[-1])} is the sum of the others. "
            f"If it is no sample, leave it out with {option('exclude_rows')}."
        )


def check_labels(labels: Sequence[str], report: Report) -> None:
    """Add a doubt if samples share a label."""
    if len(set(labels)) < len(labels):
        shared = [quoted(label) for label, count in Counter(labels).items() if count > 1]
        report.doubts.append(f"Several samples share a label: {listed(shared)}. All were kept.")
