"""Each deployment's equipment and propagation: EMD Tables 47 to 51 and 57 to 62."""

from dataclasses import dataclass

from .._arguments import Q, Quantity, choice
from ..antenna import Antenna
from ..network import Propagation
from ..pathloss.catalogue import name_of
from ..pathloss.feeder import BelowRoofFeeder
from ..pathloss.micro import WalfischIkegami
from ..pathloss.model import Model

_CABLE = Q(2, "dB")
_MACROCELLS = ("baseline", "urban-macro", "suburban-macro")
_STREET_MODELS = ("urban-micro", "winner-b1")
_INDOORS = "outdoor-to-indoor"


@dataclass(frozen=True)
class Environment:
    """A relay's two antennas, and the propagation of the three kinds of link that it adds."""

    donor: Antenna
    access: Antenna
    bs_rs: Propagation
    rs_rs: Propagation
    rs_ms: Propagation
    min_distance: float
    """In metres: a user nearer to a relay has the loss of this distance."""
    site_planning_gain: float = 0.0
    """In dB: the mean of the shadowing from base stations, as the operator picks good places."""


def above_rooftop(cells: Propagation, access: str | None, relay: str | None) -> Environment:
    """Section 14.1.1. Users see a relay as they see a base station."""
    choice("relay_model above the roofs", relay or "type-d", ["type-d"])
    rs_ms = cells
    if access is not None:
        model = choice("access_model above the roofs", access, _MACROCELLS)
        rs_ms = _as_from_bases(cells, model, cells.site_correlation)
    return Environment(
        donor=_dish(32),
        access=_omni(32),
        bs_rs=_like(cells, "type-d"),
        rs_rs=_like(cells, "type-d", shadowing_distance=40),
        rs_ms=rs_ms,
        min_distance=35,
    )


def below_rooftop(cells: Propagation, access: str | None, relay: str | None) -> Environment:
    """Section 14.1.2."""
    models = ("walfisch-ikegami", "urban-micro")
    access = choice("access_model below the roofs", access or models[0], (*models, _INDOORS))
    relay = choice("relay_model below the roofs", relay or models[0], models)
    choice(
        "path loss model of cells with relays below the roofs", name_of(cells.model), _MACROCELLS
    )
    between = WalfischIkegami(los_cutoff=700) if relay == models[0] else relay
    return Environment(
        donor=_omni(10),
        access=_omni(10),
        bs_rs=_like(cells, BelowRoofFeeder(cells.model), site_correlation=0.5),
        rs_rs=_like(cells, between, penetration_loss=0),
        rs_ms=_like(cells, access, penetration_loss=cells.penetration_loss),
        min_distance=20,
        site_planning_gain=2,
    )


def manhattan(cells: Propagation, access: str | None, relay: str | None) -> Environment:
    """Section 14.1.3. The access antenna, left open there, lights the crossing street both ways."""
    models = (*_STREET_MODELS, _INDOORS)
    own = choice("path loss model of Manhattan cells", name_of(cells.model), models)
    relay = choice("relay_model in Manhattan", relay or _STREET_MODELS[0], _STREET_MODELS)
    access = choice("access_model in Manhattan", access or own, models)
    two_ways = Antenna(
        gain=Q(10, "dB"), height=Q(10, "m"), cable_loss=_CABLE, beamwidth=Q(70, "deg"), lobes=2
    )
    return Environment(
        donor=_dish(10),
        access=two_ways,
        bs_rs=_like(cells, relay, penetration_loss=0),
        rs_rs=_like(cells, relay, penetration_loss=0),
        rs_ms=_as_from_bases(cells, cells.model if access == own else access, 0.0),
        min_distance=10,
    )


def _dish(height: float) -> Antenna:
    return Antenna(
        gain=Q(20, "dB"),
        height=Q(height, "m"),
        cable_loss=_CABLE,
        beamwidth=Q(20, "deg"),
        front_to_back=Q(23, "dB"),
    )


def _omni(height: float) -> Antenna:
    return Antenna(gain=Q(7, "dB"), height=Q(height, "m"), cable_loss=_CABLE)


def _as_from_bases(cells: Propagation, model: str | Model, site_correlation: float) -> Propagation:
    """`model`, with each value that the cells put in the place of their model's own."""
    distance = cells.shadowing_distance
    return _like(
        cells,
        model,
        penetration_loss=cells.penetration_loss,
        shadowing=cells.shadowing,
        shadowing_distance=None if distance == cells.model.shadowing_distance else distance[0],
        site_correlation=site_correlation,
    )


def _like(
    cells: Propagation,
    model: str | Model,
    *,
    penetration_loss: float | None = None,
    shadowing: float | None = None,
    shadowing_distance: float | None = None,
    site_correlation: float = 0.0,
) -> Propagation:
    """`model` at the carrier of the cells, and without shadowing if they have none."""
    return Propagation(
        model,
        carrier=Q(cells.carrier, "Hz"),
        penetration_loss=_given(penetration_loss, "dB"),
        shadowing=_given(0 if cells.shadowing == 0 else shadowing, "dB"),
        shadowing_distance=_given(shadowing_distance, "m"),
        site_correlation=site_correlation,
    )


def _given(value: float | None, unit: str) -> Quantity | None:
    return None if value is None else Q(value, unit)
