"""Subcompositional incoherence: of one subset, of all pairs, and of all subsets."""

from .cost import SweepCost, sweep_cost
from .critical import critical_alpha
from .nearness import isometry
from .result import Interpolation, Sweep
from .single import Stress, stress
from .stores import load, merge
from .sweeps import sweep
from .two_part import Incoherence, incoherence

__all__ = [
    "Incoherence",
    "Interpolation",
    "Stress",
    "Sweep",
    "SweepCost",
    "critical_alpha",
    "incoherence",
    "isometry",
    "load",
    "merge",
    "stress",
    "sweep",
    "sweep_cost",
]
