"""Four tables from the literature, as DataFrames with samples in rows."""

from importlib.resources import files
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

NAMES = ("cups", "author", "catalan", "skye")

__all__ = ["NAMES", "author", "catalan", "cups", "skye"]


def _load(name: str) -> "pd.DataFrame":
    import pandas as pd

    with files(__name__).joinpath(f"{name}.csv").open(encoding="utf-8") as file:
        return pd.read_csv(file, index_col=0, converters={0: str})


def cups() -> "pd.DataFrame":
    """47 Roman glass cups × 11 oxides, in percent by weight.

    From Baxter, Cool and Heyworth (1990), as printed by Greenacre and Lewi, "Distributional
    Equivalence and Subcompositional Coherence".
    """
    return _load("cups")


def author() -> "pd.DataFrame":
    """Counts of the 26 letters in 12 texts, as printed by Greenacre and Lewi.

    The author follows the hyphen in each label. One count is zero.
    """
    return _load("author")


def catalan() -> "pd.DataFrame":
    """41 Catalan counties × 8 occupations, as counts.

    From Vives and Villarroya (1996), as printed in Greenacre, "Ratio Maps and Correspondence
    Analysis", with the spelling of the counties corrected.
    """
    return _load("catalan")


def skye() -> "pd.DataFrame":
    """AFM compositions of 23 Skye lavas: Thompson, Esson and Duncan (1972), as in R's MASS."""
    return _load("skye")
