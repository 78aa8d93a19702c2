"""The studies behind the rows of Table 63, and how each combines with a system's own settings."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from emd16.sysim import differences, simulation
from emd16.sysim.loading import load_scenario
from emd16.sysim.settings.scenario import Scenario

_LENGTHS = ("drops", "frames", "warmup_frames")
_SPLIT = ("frame.dl.symbols", "frame.ul.symbols")
# The test scenario (Table 3), as opposed to the system under test.
_ENVIRONMENT = re.compile(
    r"seed|drops|frames|warmup_frames|layout\.(?!reuse).*|channel\..*|traffic\..*|[bm]s\.height"
    r"|handover\.(moving|trajectories|stretch|waypoints|speed|update_distance)"
    r"|idle\.(devices|idle_time|network_initiated)"
    r"|mbs\.(sites|packet_bytes|error_target|target_coverage)"
)
_WITHOUT_EFFECT = re.compile(r"([a-z_][\w.]*):? has no effect")
_UNLESS_FIXED = {
    "directions": ("dl", "ul"),
    "traffic.mix": "full-buffer",
    "traffic.full_buffer_users": None,
    **dict.fromkeys(("handover.enabled", "idle.enabled", "mbs.enabled"), False),
}


@dataclass(frozen=True)
class Study:
    """One kind of run.

    Attributes
    ----------
    rows : mapping
        From a row of Table 63 to the metric that fills it; {} stands for each direction.
    fixed : mapping
        The settings that make it this study, which nothing overrides.
    usual, quick : mapping
        Changes to the preset: always, and in a quick evaluation.
    """

    name: str
    title: str
    preset: str
    rows: Mapping[str, str]
    fixed: Mapping[str, Any] = field(default_factory=dict)
    usual: Mapping[str, Any] = field(default_factory=dict)
    quick: Mapping[str, Any] = field(default_factory=dict)


def _lengths(drops: int, frames: int, warmup_frames: int) -> dict[str, Any]:
    return {"drops": drops, "frames": frames, "warmup_frames": warmup_frames}


FULL_BUFFER = Study(
    "full-buffer",
    "Full buffers",
    "baseline",
    {
        "{}.user_throughput": "{}.user_spectral_efficiency",
        "{}.edge_throughput": "{}.edge_spectral_efficiency",
        "{}.sector_throughput": "{}.spectral_efficiency",
        "{}.layer1_overhead": "{}.layer1_overhead",
        "{}.layer2_overhead": "{}.layer2_overhead",
    },
    quick=_lengths(6, 600, 400),
)
# One drop of 30 s at each load, with intervals over its sites, is what an hour allows.
VOIP = Study(
    "voip",
    "VoIP capacity",
    "voip",
    {"{}.voip_capacity": "{}.capacity"},
    {"traffic.mix": "voip"},
    {"drops": 1},
    _lengths(1, 600, 100) | {"layout.sites": 7},
)
STUDIES = (
    FULL_BUFFER,
    Study(
        "latency",
        "Data latency",
        "baseline",
        {"{}.data_latency": "{}.delay.p99"},  # under 5 % of small packets need HARQ
        {"traffic.mix": "poisson", "layout.users_per_sector": 1},
        _lengths(10, 2000, 100) | {"traffic.packet_bytes": 40, "traffic.rate": "1.6 kbit/s"},
        _lengths(4, 600, 50),
    ),
    Study(
        "idle",
        "Idle to active",
        "idle",
        {"transition_latency": "idle.transition_latency.p95"},
        {"idle.enabled": True},
        quick=_lengths(4, 600, 200),
    ),
    *(
        Study(
            f"handover-{kind}",
            f"{kind.title()}-frequency handover",
            "handover",
            {f"{kind}_frequency_interruption": "handover.interruption_time.p95"},
            {"handover.enabled": True, "handover.kind": f"{kind}-frequency"},
            quick=_lengths(4, 400, 100),
        )
        for kind in ("intra", "inter")
    ),
    VOIP,
    *(
        Study(
            f"mbs-{metres}m",
            f"Broadcast, sites {metres / 1000:g} km apart",
            "mbs",
            {f"mbs_{metres}m": "mbs.spectral_efficiency"},
            {"mbs.enabled": True, "layout.site_distance": f"{metres} m", "directions": ("dl",)},
            _lengths(8, 1000, 100),
            _lengths(4, 200, 20),
        )
        for metres in (500, 1500)
    ),
)


def reference_for(proposal: Scenario) -> Scenario:
    """The baseline in the proposal's environment, so that the two systems meet the same drops."""
    own = [key for key in differences.changes(proposal) if not _ENVIRONMENT.fullmatch(key)]
    return _resolved(proposal, dict.fromkeys(own), check=False)


def compose(
    system: Scenario, study: Study, duplex: str, overrides: Mapping[str, Any], *, quick: bool
) -> Scenario:
    """A system in a study. Each of these wins over those before it.

    The study's preset; what the system changes in the baseline; a quick evaluation's sizes;
    `overrides`; what the study fixes. The system's own numbers of drops and frames hold with full
    buffers only. A setting that has no effect in the study is left out.
    """
    own, preset = differences.changes(system), load_scenario(study.preset)
    usual = {key: getattr(preset, key) for key in _LENGTHS} | differences.changes(preset)
    # A system's load would be no start for the search for its capacity.
    kept = () if study is FULL_BUFFER else _LENGTHS + ("layout.users_per_sector",) * (study is VOIP)
    settings = {
        key: value
        for key, value in (usual | dict(study.usual)).items()
        if (key in kept or key not in own) and key not in _SPLIT
    }
    for key, size in study.quick.items() if quick else ():
        settings[key] = size if key in settings and key in kept else min(size, own.get(key, size))
    fixed = _UNLESS_FIXED | dict(study.fixed) | {"frame.duplex": duplex}
    if duplex != str(overrides.get("frame.duplex", system.frame.duplex)).strip().lower():
        fixed |= dict.fromkeys(_SPLIT)
    return _resolved(system, _then(_then(settings, overrides), fixed), check=True)


def _then(first: Mapping[str, Any], second: Mapping[str, Any]) -> dict[str, Any]:
    """Overrides apply in order, and a key may lie within another."""
    return {key: value for key, value in first.items() if key not in second} | dict(second)


def _resolved(base: Scenario, overrides: dict[str, Any], *, check: bool) -> Scenario:
    """Load and check, unsetting each key that is refused for having no effect."""
    known = differences.settings(base)
    while True:
        try:
            scenario = load_scenario(base, overrides)
            if check:
                simulation.check(scenario)
            return scenario
        except ValueError as error:
            named = _WITHOUT_EFFECT.findall(str(error))
            idle = [key for key in named if key in known and overrides.get(key, key) is not None]
            if not idle:
                raise
            overrides = _then(overrides, dict.fromkeys(idle))
