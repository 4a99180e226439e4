"""Links between two parts of a logratio biplot, calibrated in their ratio."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.text import Annotation
from matplotlib.ticker import LogLocator, MaxNLocator

from ..errors import DataError, OptionError
from ..ordination import Ordination
from ..tables.labels import positions
from .canvas import Floats, floats, names_of
from .labels import write

# Unlike any row's or part's colour, so that a ratio is not read as a label.
STYLE: dict[str, Any] = {"color": "#5D2E8C", "fontsize": 7.5, "fontstyle": "italic"}


class Link(NamedTuple):
    """A drawn link: its line's ends, towards the numerator last, its numbers and its name."""

    ends: Floats
    numbers: list[Annotation]
    name: str


def link_parts(m: Ordination, links: Any, kind: str, n_axes: int) -> list[list[int]]:
    """Each link's numerator and denominator, once the map is seen to support links."""
    links = [] if links is None else list(links)
    if links and not (
        m.recipe.form in ("limit", "model")
        and m.svd.rows.shape[-2]
        and kind in ("form", "covariance")
        and n_axes == 2
    ):
        raise OptionError(
            "Links can be calibrated only on two axes of a form or covariance biplot of "
            "logratios, from lra, logcontrast_pca or rc of a table."
        )
    if any(
        isinstance(link, str) or not hasattr(link, "__len__") or len(link) != 2 for link in links
    ):
        raise OptionError("Give links as pairs of parts, such as [('Ca', 'Si')].")
    return [positions(link, m.column_labels, m.svd.columns.shape[-2], "part") for link in links]


def _ratios(low: float, high: float) -> Floats:
    """A few round ratios between two logarithms."""
    least, most = np.exp([low, high])
    if high - low < np.log(8):
        ticks = MaxNLocator(8, steps=[1, 2, 5, 10]).tick_values(least, most)
    else:
        steps = (1, 2, 5) if high - low < np.log(300) else (1,)
        ticks = LogLocator(subs=steps, numticks=12).tick_values(least, most)
    return np.array([tick for tick in ticks if least <= tick <= most])


def draw_link(
    ax: Axes, m: Ordination, pair: list[int], rows: Floats, columns: Floats, scale: float
) -> Link:
    """A row's projection on the link reads as its fitted ratio.

    ``rows`` and ``columns`` are as drawn: their products are ``scale`` times the logratios.
    """
    above, below = pair
    names = names_of(m.column_labels, len(columns))
    step = columns[above] - columns[below]
    length = float(np.hypot(*step))
    if length <= 1e-6 * abs(columns).max():
        raise DataError(f"{names[above]} and {names[below]} coincide here: they have no link.")
    along = step / length
    across = np.array([-along[1], along[0]])
    foot = (columns[below] @ across) * across
    centre = floats(m.reconstruct(0))[0]
    offset, slope = np.log(centre[above] / centre[below]), length / scale
    reach = rows @ along
    span = np.concatenate([reach, columns[pair] @ along])
    unit = 0.008 * max(np.ptp(np.vstack([rows, columns]), axis=0))
    # The line overshoots, to leave its name clear of the points.
    ends = foot + np.outer([span.min(), span.max() + 5 * unit], along)
    colour = STYLE["color"]
    ax.plot(*ends.T, color=colour, linewidth=0.6, zorder=2)
    ax.plot(*columns[pair].T, color=colour, linewidth=1.5, zorder=2)

    # Numbers go on the side away from the origin, where the rows crowd.
    out = across * (1 if foot @ across >= 0 else -1)
    angle = (np.degrees(np.arctan2(along[1], along[0])) + 90) % 180 - 90
    numbers, last = [], -np.inf
    for ratio in _ratios(offset + slope * reach.min(), offset + slope * reach.max()):
        place, text = (np.log(ratio) - offset) / slope, f"{ratio:g}"
        at = foot + place * along
        tip = at + unit * out
        ax.plot(*np.array([at, tip]).T, color=colour, linewidth=0.8, gid=f"ratio {text}")
        if place - last > 1.8 * unit * (len(text) + 1):
            # Under the points, as a number cannot move aside for them.
            numbers.append(write(ax, tip, 5.5 * out, text, rotation=angle, zorder=2.5, **STYLE))
            last = place
    return Link(ends, numbers, f"{names[above]} / {names[below]}")
