"""Path loss and line-of-sight probability: EMD sections 3.2.3 and 14.3.1, and ITU-R M.2135.

Each function returns the loss in dB, without shadowing, penetration loss or antenna gain. Its
arguments are quantities that broadcast against each other; `distance` is along the ground.
Outside its range of validity a model is extrapolated, with a `RangeWarning` that names the range.
"""

from .catalogue import MODELS
from .functions import (
    RangeWarning,
    baseline,
    below_roof_feeder,
    cost231_hata,
    free_space,
    indoor_hotspot,
    indoor_office,
    los_probability,
    m2135,
    outdoor_to_indoor,
    rural,
    suburban_macro,
    type_d,
    urban_macro,
    urban_micro,
    urban_micro_streets,
    walfisch_ikegami,
    winner_b1,
)
from .indoor import OutdoorToIndoor
from .model import Model, Paths

__all__ = [
    "MODELS",
    "Model",
    "OutdoorToIndoor",
    "Paths",
    "RangeWarning",
    "baseline",
    "below_roof_feeder",
    "cost231_hata",
    "free_space",
    "indoor_hotspot",
    "indoor_office",
    "los_probability",
    "m2135",
    "outdoor_to_indoor",
    "rural",
    "suburban_macro",
    "type_d",
    "urban_macro",
    "urban_micro",
    "urban_micro_streets",
    "walfisch_ikegami",
    "winner_b1",
]
