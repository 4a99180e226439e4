"""The analyses of the five papers that the library follows, by the folder that each fills."""

from .incoherence import subcompositional_incoherence
from .maps import distributional_equivalence, logcontrast_pca, ratio_maps, weighted_biplot
from .record import Record

PAPERS = {
    "logcontrast-pca": logcontrast_pca,
    "ratio-maps": ratio_maps,
    "weighted-biplot": weighted_biplot,
    "equivalence": distributional_equivalence,
    "incoherence": subcompositional_incoherence,
}

__all__ = ["PAPERS", "Record"]
