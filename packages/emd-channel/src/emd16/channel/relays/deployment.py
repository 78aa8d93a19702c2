"""Base sectors, relays and users, and every link among them: EMD section 14.5, "Deployment"."""

from dataclasses import dataclass, field, replace

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from .._arguments import Array, Q, Quantity, Seed, choice, count, scalar
from .._draws import branch
from ..antenna import Antenna, signed_angle
from ..layout import Layout, hexagonal_layout
from ..manhattan import ManhattanLayout, manhattan_layout
from ..network import Links, Network, Propagation, check_size
from ..pathloss.functions import warn_outside_range
from ..pathloss.model import Paths
from ..users import Users, drop_users
from . import environments, placement
from .environments import Environment

_KINDS = {
    "above-rooftop": (environments.above_rooftop, 2),
    "below-rooftop": (environments.below_rooftop, 6),
    "manhattan": (environments.manhattan, 1),
}

_MOST_RELAYS = 12
_NO_MARGIN, _ONE_METRE = Q(0, "dB"), Q(1, "m")


@dataclass(frozen=True, eq=False)
class RelayDeployment:
    """One drop with relays, in plain arrays. A link's gain holds in both directions.

    A relay has a donor antenna, which points at its base station, and an access antenna for
    users. Relays are in order of `parent`, and users in order of their strongest base sector.
    """

    position: Array
    """[relay, 2] in metres."""
    parent: NDArray[np.int32]
    """[relay]: the base sector that feeds it."""
    bs_ms: Users
    """[user, sector], with the users' positions."""
    rs_ms: Links
    """[user, relay], through the access antenna."""
    bs_rs: Links
    """[relay, sector], through the donor antenna."""
    rs_rs: Links
    """[relay, relay]: the row's donor antenna and the column's access antenna; 0 to itself."""
    cells: Network
    """Gives `bs_ms` at other positions."""
    access: Network
    """Gives `rs_ms` at other positions."""
    _environment: Environment = field(repr=False)

    def coupling_loss(self) -> xr.Dataset:
        """The four kinds of link in dB. From a relay to itself the loss is infinite."""
        dims = {
            "bs_ms": ("user", "sector"),
            "rs_ms": ("user", "relay"),
            "bs_rs": ("relay", "sector"),
            "rs_rs": ("relay", "other_relay"),
        }
        with np.errstate(divide="ignore"):
            losses = {name: -10 * np.log10(getattr(self, name).gain) for name in dims}
        return xr.Dataset(
            {name: (dims[name], loss, {"units": "dB"}) for name, loss in losses.items()},
            {"parent": ("relay", self.parent), "serving_sector": ("user", self.bs_ms.serving)},
        )

    def warn_outside_range(self) -> None:
        """Warn of each model that the relays' links use outside its distances or frequencies.

        Heights bring no warning: section 14.3 knowingly uses models that were made for others.
        """
        least = {"rs_ms": self.access.min_distance, "bs_rs": 0, "rs_rs": 0}
        for name, shortest in least.items():
            links, propagation = getattr(self, name), getattr(self._environment, name)
            real = links.gain > 0
            paths = Paths(np.maximum(links.distance[real], shortest), propagation.carrier, 32, 1.5)
            phrases = propagation.model.extrapolations(paths, links.los[real])
            warn_outside_range(propagation.model, [p for p in phrases if "height" not in p], 2)


def deploy(
    kind: str,
    cells: Network | None = None,
    *,
    users_per_sector: int,
    relays_per_sector: int | None = None,
    distance: Quantity | None = None,
    angle: Quantity | None = None,
    access_model: str | None = None,
    relay_model: str | None = None,
    donor: Antenna | None = None,
    access: Antenna | None = None,
    selection_margin: Quantity = _NO_MARGIN,
    seed: Seed,
) -> RelayDeployment:
    """Place relays, drop users, and work out all links. The defaults are the EMD's mandatory ones.

    Parameters
    ----------
    kind : {"above-rooftop", "below-rooftop", "manhattan"}
    cells : Network, optional
        The base stations. By default the baseline's with 30 dB front to back (Table 47), or
        urban microcells on a `manhattan_layout`. If they have no shadowing, no link has.
        A penetration loss that they set holds for all links to users, and so does their
        shadowing, except from relays below the roofs.
    users_per_sector, selection_margin, seed
        As in `drop_users`, which gives the same users for the same `cells`.
    relays_per_sector : int, optional
        By default 2, 6 and 1 for the three kinds. It may be 0.
    distance, angle : Quantity, optional
        Of relays above the roofs, from their sector: 3/8 of the site distance and 26 degrees.
    access_model, relay_model : str, optional
        The path loss from relays to users, and between relays (in Manhattan, from base stations
        to relays too): one of those that Tables 49 to 51 allow.
    donor, access : Antenna, optional
        In place of those of Table 48.
    """
    kind = choice("relay deployment", kind, _KINDS)
    describe, relays = _KINDS[kind]
    if relays_per_sector is not None:
        relays = count("relays_per_sector", relays_per_sector, least=0)
    if relays > _MOST_RELAYS:
        raise ValueError(f"relays_per_sector must be at most {_MOST_RELAYS}, got {relays}")
    cells = cells or _default_cells(kind, relays, seed)
    links_each = cells.layout.sectors**2 * (1 + relays)
    check_size(
        "users_per_sector", count("users_per_sector", users_per_sector), links_each=links_each
    )
    places = _places(kind, cells.layout, relays, distance, angle)
    environment = describe(cells.propagation, access_model, relay_model)
    environment = replace(
        environment, donor=donor or environment.donor, access=access or environment.access
    )

    parent = np.repeat(np.arange(cells.layout.sectors, dtype=np.int32), relays)
    outwards = np.outer(np.exp(1j * cells.layout.bearing), places).ravel()
    site = cells.layout.site_position[cells.layout.sector_site[parent]]
    position = site + np.column_stack([outwards.real, outwards.imag])
    to_base = np.angle(-outwards)
    broadside = to_base + (np.pi / 2 if kind == "manhattan" else 0)
    layout = replace(cells.layout, site_position=position, bearing=broadside[:, None])

    # Above the roofs, relays share the common part of the cells' shadowing (Table 59).
    access_network = Network(
        layout,
        environment.rs_ms,
        bs=environment.access,
        ms=cells.ms,
        min_distance=Q(environment.min_distance, "m"),
        seed=cells.seed,
        first_site=cells.layout.sites,
    )
    users = drop_users(cells, users_per_sector, selection_margin=selection_margin, seed=seed)
    return RelayDeployment(
        position,
        parent,
        bs_ms=users,
        rs_ms=access_network.links(users.position, users.terminal),
        bs_rs=_from_base_stations(cells, environment, position, to_base),
        rs_rs=_between_relays(layout, environment, to_base, branch(cells.seed, "rs-rs")),
        cells=cells,
        access=access_network,
        _environment=environment,
    )


def _default_cells(kind: str, relays: int, seed: Seed) -> Network:
    if kind != "manhattan":
        bs = Antenna.base_station(front_to_back=Q(30, "dB"))
        return Network(hexagonal_layout(Q(1.5, "km")), bs=bs, seed=seed)
    return Network(
        manhattan_layout(max(2 * relays + 1, 3)),
        Propagation("urban-micro", site_correlation=0),
        bs=Antenna.base_station(height=Q(12.5, "m")),
        min_distance=Q(10, "m"),
        seed=seed,
    )


def _places(
    kind: str, layout: Layout, relays: int, distance: Quantity | None, angle: Quantity | None
) -> placement.Places:
    if kind != "above-rooftop" and not (distance is None and angle is None):
        raise ValueError(f"distance and angle place above-rooftop relays, not {kind} ones")
    if kind == "manhattan":
        if not isinstance(layout, ManhattanLayout):
            raise ValueError("manhattan relays need cells on a manhattan_layout")
        return placement.along_a_street(relays, layout)
    if layout.sectors_per_site != 3:
        raise ValueError(f"{kind} relays need hexagonal cells with three sectors a site")
    if kind == "below-rooftop":
        return placement.on_a_hexagonal_grid(relays, layout.site_distance)
    radius, spread = 3 / 8 * layout.site_distance, np.radians(26)
    if distance is not None:
        radius = scalar("distance", distance, "m", ge=1)
    if angle is not None:
        spread = scalar("angle", angle, "rad")
        if relays == 1:
            raise ValueError("angle has no effect on a single relay, which is on the boresight")
    if radius > 2 / 3 * layout.site_distance or not 0 < spread < np.pi / 3:
        raise ValueError(
            "relays must stand in their sector: distance at most 2/3 of the site distance, and "
            f"angle between 0 and 60 degrees; got {radius:g} m and {np.degrees(spread):g} degrees"
        )
    return placement.on_an_arc(relays, radius, spread)


def _from_base_stations(
    cells: Network, environment: Environment, position: Array, to_base: Array
) -> Links:
    network = Network(
        cells.layout,
        environment.bs_rs,
        bs=cells.bs,
        ms=_isotropic(environment.donor),
        min_distance=_ONE_METRE,
        seed=branch(cells.seed, "bs-rs"),
    )
    links = network.links(position)
    decibels = _donor_gain(environment.donor, network, links, to_base)
    if network.shadowing_fields:
        decibels += environment.site_planning_gain
    return replace(links, gain=links.gain * 10 ** (decibels / 10))


def _between_relays(layout: Layout, environment: Environment, to_base: Array, seed: Seed) -> Links:
    access = environment.access
    network = Network(
        layout,
        environment.rs_rs,
        bs=_isotropic(access),
        ms=_isotropic(environment.donor),
        min_distance=_ONE_METRE,
        seed=seed,
    )
    links = network.links(layout.site_position)
    # Two relays have one path between them, whichever of them sends.
    gain, los = (np.triu(values, 1) + np.triu(values, 1).T for values in (links.gain, links.los))
    depression = np.arctan2(access.height - environment.donor.height, links.distance)
    decibels = access.gain_towards(links.azimuth, depression)
    decibels += _donor_gain(environment.donor, network, links, to_base)
    return replace(links, gain=gain * 10 ** (decibels / 10), los=los.astype(bool))


def _donor_gain(donor: Antenna, network: Network, links: Links, to_base: Array) -> Array:
    arrival = links.azimuth + network.layout.bearing.ravel() + np.pi
    depression = np.arctan2(donor.height - network.bs.height, links.distance)
    return donor.gain_towards(signed_angle(arrival - to_base[:, None]), depression)


def _isotropic(antenna: Antenna) -> Antenna:
    """The mast and cable of `antenna` without its pattern, which the caller adds."""
    return Antenna(
        gain=Q(0, "dB"), height=Q(antenna.height, "m"), cable_loss=Q(antenna.cable_loss, "dB")
    )
