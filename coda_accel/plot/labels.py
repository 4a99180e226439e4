"""Point labels that keep clear of each other and of the points."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke
from matplotlib.text import Text

from .canvas import GREY, PLAIN, Floats

# Beyond this many, labels cannot all be kept apart, and trying takes minutes.
_MOST_ADJUSTED = 200


def write(ax: Axes, at: Floats, text: str, **style: Any) -> Text:
    """Plain text with a white edge, which stays legible over lines."""
    halo = [withStroke(linewidth=2, foreground="white")]
    style = {"ha": "center", "va": "center", "zorder": 5, "path_effects": halo} | style
    label = ax.text(*at, s=text, **PLAIN, **style)
    label.set_in_layout(False)
    return label


def spread(ax: Axes, texts: Sequence[Text], points: Floats, fixed: Sequence[Text] = ()) -> None:
    """Move labels off ``points`` and each other. Call it last: it depends on the layout."""
    if not texts or ax.name == "3d" or len(texts) > _MOST_ADJUSTED:
        for text in texts:
            text.set(ha="left", va="bottom")
        return
    from adjustText import adjust_text

    ax.figure.figure.draw_without_rendering()
    anchors = np.array([text.get_position() for text in texts])
    # In a cloud there is no room between the points anyway.
    obstacles = points if len(points) <= 300 else anchors
    adjust_text(
        texts,
        x=obstacles[:, 0],
        y=obstacles[:, 1],
        objects=list(fixed) or None,
        ax=ax,
        expand=(1.15, 1.25),
        force_text=(0.3, 0.5),
        force_static=(0.3, 0.5),
        force_explode=(0.05, 0.2),
        iter_lim=300,
    )
    _leaders(ax, texts, anchors)


def _leaders(ax: Axes, texts: Sequence[Text], anchors: Floats) -> None:
    """Tie each label that had to move far to its point."""
    near = 4 * ax.figure.dpi / 72
    for text, anchor in zip(texts, anchors, strict=True):
        box, start = text.get_window_extent(), ax.transData.transform(anchor)
        end = np.clip(start, box.min, box.max)
        if np.hypot(*(end - start)) > near:
            line = np.array([anchor, ax.transData.inverted().transform(end)])
            ax.plot(*line.T, color=GREY, linewidth=0.4, zorder=2, scalex=False, scaley=False)
