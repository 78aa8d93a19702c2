"""The models by name."""

from collections.abc import Callable

from .._arguments import choice
from . import feeder, imt_advanced, indoor, macro, micro
from .model import Model

_MODELS: dict[str, Callable[[], Model]] = {
    "baseline": macro.Baseline,
    "urban-macro": macro.UrbanMacro,
    "suburban-macro": macro.SuburbanMacro,
    "cost231-hata": macro.Cost231Hata,
    "rural": macro.Rural,
    "urban-micro": micro.UrbanMicro,
    "walfisch-ikegami": micro.WalfischIkegami,
    "winner-b1": micro.WinnerB1,
    "indoor-office": indoor.IndoorOffice,
    "indoor-office-light-walls": indoor.LightWalls,
    "indoor-office-heavy-walls": indoor.HeavyWalls,
    "indoor-hotspot": indoor.IndoorHotspot,
    "outdoor-to-indoor": indoor.OutdoorToIndoor,
    "type-d": feeder.TypeD,
    "free-space": feeder.FreeSpace,
    "m2135-uma": imt_advanced.UMa,
    "m2135-umi": imt_advanced.UMi,
    "m2135-sma": imt_advanced.SMa,
    "m2135-rma": imt_advanced.RMa,
}

MODELS = tuple(_MODELS)
"""The names of the built-in models."""


def find(model: str | Model | type[Model]) -> Model:
    """A model from its name, from its class, or itself."""
    if isinstance(model, str):
        return _MODELS[choice("path loss model", model, MODELS)]()
    if isinstance(model, type) and issubclass(model, Model):
        return model()
    if isinstance(model, Model):
        return model
    raise TypeError(
        f"a path loss model is a name or a subclass of emd16.channel.pathloss.Model, got {model!r}"
    )


def name_of(model: Model) -> str:
    """What messages call a model."""
    names = (name for name, kind in _MODELS.items() if kind is type(model))
    return next(names, type(model).__name__)
