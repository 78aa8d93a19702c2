"""The large-scale keys of the table `[channel]`."""

from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from emd16.sysim.settings.defaults import changed, unset_by
from emd16.sysim.settings.fields import AS_TEXT, Quantity, Section, plugin, quantity
from emd16.sysim.settings.stations import Loss

PATH_LOSS_MODELS = (
    "baseline",
    "urban-macro",
    "suburban-macro",
    "cost231-hata",
    "rural",
    "urban-micro",
    "walfisch-ikegami",
    "winner-b1",
    "indoor-office",
    "indoor-office-light-walls",
    "indoor-office-heavy-walls",
    "indoor-hotspot",
    "outdoor-to-indoor",
    "type-d",
    "free-space",
    "m2135-uma",
    "m2135-umi",
    "m2135-sma",
    "m2135-rma",
)

Spread = Annotated[Quantity, quantity("dB", ge=0, le=30), AS_TEXT]
Length = Annotated[Quantity, quantity("m", ge=0.1), AS_TEXT]
Depth = Annotated[Quantity, quantity("m", ge=0), AS_TEXT]
Incidence = Annotated[Quantity, quantity("deg", ge=0, le=90), AS_TEXT]


class PropagationSettings(Section):
    """Path loss, penetration loss and shadowing (EMD sections 3.2.3 and 3.2.4)."""

    carrier: Annotated[Quantity, quantity("GHz", ge=0.03, le=100), AS_TEXT] = "2.5 GHz"
    """The centre frequency."""
    pathloss: Annotated[Any, plugin(PATH_LOSS_MODELS)] = "baseline"
    """A model's name, or a subclass of `emd16.channel.pathloss.Model` as "module:Class"."""
    penetration_loss: Annotated[Loss | None, unset_by("model")] = None
    """On every link. Unset or "model", it is the path loss model's own: 10 dB in the baseline."""
    shadowing: Annotated[Spread | None, unset_by("model")] = None
    """Its standard deviation. Unset or "model", it is the model's own: 8 dB in the baseline."""
    shadowing_distance: Annotated[Length | None, unset_by("model")] = None
    """Its decorrelation distance. Unset or "model", the model's own: 50 m in the baseline."""
    site_correlation: Annotated[float, Field(ge=0, le=1)] = 0.5
    """Of the shadowing from two sites. The sectors of one site share theirs."""
    indoor_depth: Depth = "10 m"
    """From the outer wall to each user, in the "outdoor-to-indoor" model."""
    wall_incidence: Incidence = "0 deg"
    """Between the outdoor path and the wall's normal, in the "outdoor-to-indoor" model."""

    @model_validator(mode="after")
    def _wall_needs_its_model(self) -> Self:
        if self.pathloss != "outdoor-to-indoor":
            for key in changed(self, "indoor_depth", "wall_incidence"):
                raise ValueError(f"channel.{key} needs channel.pathloss = 'outdoor-to-indoor'")
        return self
