"""One paper's files, and its printed values beside the computed ones."""

from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

from ...plot.canvas import CHART, offscreen
from ..output import Folder


def _rounds_to(value: float, text: str) -> bool:
    return abs(value - float(text)) <= 0.5 * 10.0 ** int(Decimal(text).as_tuple().exponent)


@dataclass
class Record:
    paper: str
    folder: Folder
    rows: list[dict[str, Any]] = field(default_factory=list)

    def compare(
        self, quantity: str, printed: str, value: Any, why: str = "", instead: str | None = None
    ) -> None:
        """Set a value beside the printed one, which is text so that its digits are known.

        Where the two are known to differ, ``instead`` is the independently computed value and
        ``why`` the reason. Only that value is excused.
        """
        computed, verdict = float(value), "DIFFERS"
        if _rounds_to(computed, printed):
            verdict = "agrees"
        elif instead is not None and _rounds_to(computed, instead):
            verdict = "explained"
        row = {"paper": self.paper, "quantity": quantity, "printed": printed}
        self.rows.append(row | {"computed": computed, "verdict": verdict, "note": why})

    def table(self, name: str, frame: Any) -> None:
        self.folder.table(name, frame, index=True)

    def figure(self, name: str, draw: Any, *args: Any, size: Any = CHART, **options: Any) -> None:
        ax: Any = offscreen(size, "3d" if len(options.get("axes", ())) == 3 else None)
        draw(*args, ax=ax, **options)
        self.folder.figure(name, ax.figure, bbox_inches="tight")
