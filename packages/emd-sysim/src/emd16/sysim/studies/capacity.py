"""The largest load with at most 2 % of the users in outage (EMD 10.3.1, 13.2.3.5, 13.2.3.6)."""

import math
import os
from collections.abc import Generator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

from emd16 import metrics
from emd16.sysim import plugins, simulation
from emd16.sysim.loading import Source, as_toml, load_scenario
from emd16.sysim.runs import batch, identity
from emd16.sysim.settings.scenario import Scenario
from emd16.sysim.sources import build_mix
from emd16.sysim.studies import campaign, splits
from emd16.sysim.studies.crossing import Crossing, Curve
from emd16.sysim.studies.splits import Split

LIMIT = 0.02
_MOST_USERS = 1000
_LONG_SECONDS, _SHORT_SECONDS = 30.0, 4.0
_SHORT_DROPS, _SHORT_WARMUP_FRAMES = 2, 200
# One lost packet can put a user in outage in a short drop, which lifts its whole curve.
_SHORT_LIMIT = 0.05
# A rough search cannot undo a change of split, and its coarse loads are a fifth out at times.
_ROUGH_GAIN = 1.25
_TITLES = {"dl": "downlink", "ul": "uplink"}
_NOTHING_TO_JUDGE = {"value": 0.0, "unit": "", "ci95": [0.0, 1.0]}

Result = TypeVar("Result")
Rounds = Generator[dict[str, Scenario], dict[str, campaign.Summary], Result]
"""Yields the scenarios that it needs next, by name, and is sent their summaries."""


def capacity(
    scenario: Source,
    *,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    resume: bool = False,
    cluster: Any = None,
    progress: bool | None = None,
) -> dict[str, Any]:
    """Search for the most users in a sector at which at most 2 % of them are in outage.

    The search starts at `layout.users_per_sector`. Short drops find the region and the TDD split,
    unless the scenario fixes that; the figures come from the scenario's `drops`, of 30 s unless
    it sets `frames`. The options are those of `run`. `out` gets `summary.json`, `capacity.json`,
    `outage.png` and each trial's results under `runs`.

    Returns
    -------
    dict
        "summary": `dl.capacity`, `ul.capacity` and the two-way `capacity` in users/MHz/sector,
        the same as `users_per_sector`, and each direction's `symbols`, all with "value", "unit"
        and "ci95". "notes": what a reader must know. "outage": each load's outage in the final
        drops, for `emd16.metrics.plot_outage`. "trials": every run. "start" and "scenario": as
        TOML, as given and with the final split. "versions": of the packages.
    """
    search = Search(load_scenario(scenario))
    study = identity.identify(search.scenario) | {"study": "capacity"}
    options = batch.Options(out, workers, resume, None, cluster, progress)
    with campaign.opened(options, study, search.scenario) as runs:
        found = search_together(runs, {"": search})[""]
        if runs.folder:
            runs.folder.write_json("capacity.json", found)
            runs.folder.write_json("summary.json", found["summary"])
            runs.folder.write_figures({"outage": metrics.plot_outage(found["outage"])})
    return found


def search_together(
    runs: campaign.Campaign, searches: Mapping[str, "Search"]
) -> dict[str, dict[str, Any]]:
    """Advance all searches round by round, so that they share the workers."""
    going = {name: search.rounds(runs) for name, search in searches.items()}
    wanted = {name: next(rounds) for name, rounds in going.items()}
    found = {}
    while wanted:
        trials = [trial for scenarios in wanted.values() for trial in scenarios.items()]
        trials.sort(key=lambda trial: -simulation.memory_needed(trial[1]))  # the longest first
        summaries = runs.run(dict(trials))
        for name in list(wanted):
            try:
                wanted[name] = going[name].send(summaries)
            except StopIteration as end:
                found[name] = end.value
                del wanted[name]
    return {name: found[name] for name in searches}


@dataclass(frozen=True)
class _Stage:
    """Drops of one length, the search on them, and how many splits it may try."""

    settings: dict[str, int]
    crossing: Crossing
    splits: int
    gain: float = 1.01
    """What another split must promise, as a ratio, to be worth these drops."""


class _Found(NamedTuple):
    split: Split
    curves: dict[str, Curve]
    loads: dict[str, float]


class Search:
    """One scenario's search, which is checked when it is built.

    `name` starts its runs' names. A `rough` one may change the split once, and ends within 16 %.
    """

    def __init__(self, scenario: Scenario, name: str = "", *, rough: bool = False) -> None:
        self._rough = rough
        self._name, self._frame_seconds = name, scenario.frame.duration.m_as("s")
        if "frames" not in scenario.model_fields_set:
            scenario = load_scenario(scenario, {"frames": self._frames(_LONG_SECONDS)})
        self.scenario = scenario
        if scenario.traffic.mix == "full-buffer":
            raise ValueError(
                'traffic.mix: a capacity needs packet traffic, got "full-buffer"; try the preset '
                "voip"
            )
        if not scenario.frames:
            raise ValueError("frames: a capacity needs drops of one frame or more, got 0")
        plugins.used_by(scenario)
        simulation.check(scenario)
        self._full_buffers = build_mix(scenario.traffic).full_buffer_users
        self._others = splits.alternatives(scenario) if splits.is_free(scenario) else []
        self._trials: dict[str, dict[str, Any]] = {}
        self._doubts: list[str] = []

    def rounds(self, runs: campaign.Campaign) -> Rounds[dict[str, Any]]:
        """The search, which ends with what `capacity` returns."""
        self._say, scenario = runs.say, self.scenario
        coarse, rough, fine = self._stages()
        start: dict[str, float] = dict.fromkeys(
            scenario.directions, scenario.layout.users_per_sector
        )
        first = yield from self._cross(coarse, Split.of(scenario), start)
        gain = _ROUGH_GAIN if self._rough else coarse.gain
        split = splits.better(first.loads, first.split, self._others, gain) or first.split
        if self._rough:
            last = replace(fine, crossing=replace(rough.crossing, limit=LIMIT), splits=1)
            return self._conclude((yield from self._balance(last, split, first)), last.crossing)
        found = yield from self._balance(rough, split, first)
        # Against a coverage limit that no split lifts, the scenario's own is as good as any.
        found = found if min(found.loads.values()) else first
        found = yield from self._balance(fine, found.split, found)
        return self._conclude(found, fine.crossing)

    def _frames(self, seconds: float) -> int:
        return math.ceil(seconds / float(self._frame_seconds) - 1e-9)

    def _stages(self) -> tuple[_Stage, _Stage, _Stage]:
        scenario, least, limit = self.scenario, self._full_buffers + 1, LIMIT
        long = {key: getattr(scenario, key) for key in ("drops", "frames", "warmup_frames")}
        short = long | {"drops": min(scenario.drops, _SHORT_DROPS)}
        if scenario.frames >= 2 * self._frames(_SHORT_SECONDS):
            short["frames"], limit = self._frames(_SHORT_SECONDS), _SHORT_LIMIT
            short["warmup_frames"] = min(scenario.warmup_frames, _SHORT_WARMUP_FRAMES)
        # Outage can leap from 1 % to 50 % within a tenth of the load, so the last bracket is tight.
        return (
            _Stage(short, Crossing(limit, 1.5, 1.5, False, least, _MOST_USERS), 1),
            _Stage(short, Crossing(limit, 1.15, 1.16, False, least, _MOST_USERS), 3),
            _Stage(long, Crossing(LIMIT, 1.06, 1.07, True, least, _MOST_USERS), 2, gain=1.05),
        )

    def _balance(self, stage: _Stage, start: Split, guess: _Found) -> Rounds[_Found]:
        """Move towards the split that carries the most two-way calls, and keep the best."""
        expected = splits.scaled(guess.loads, guess.split, start)
        tried = [(yield from self._cross(stage, start, expected))]
        while len(tried) < stage.splits:
            last = tried[-1]
            split = splits.better(last.loads, last.split, self._others, stage.gain)
            if split is None or split.slots in [each.split.slots for each in tried]:
                break
            if stage.crossing.sure and not min(last.loads.values()):
                break  # the short drops have already tried more time against a coverage limit
            expected = splits.scaled(last.loads, last.split, split)
            tried.append((yield from self._cross(stage, split, expected)))
        return max(tried, key=lambda each: min(each.loads.values()))

    def _cross(self, stage: _Stage, split: Split, guess: Mapping[str, float]) -> Rounds[_Found]:
        """Find each direction's crossing at one split. Every run serves both directions."""
        # A name leaves the drops out, so that a resumed search with more of them reuses these.
        final = all(getattr(self.scenario, key) == each for key, each in stage.settings.items())
        stem = f"{self._name}{'long' if final else 'short'}-dl{split.symbols[0]}-users"
        crossing = stage.crossing
        while True:
            known = [trial for name, trial in self._trials.items() if name.startswith(stem)]
            curves: dict[str, Curve] = {
                each: {trial["users_per_sector"]: trial[f"{each}.outage"] for trial in known}
                for each in self.scenario.directions
            }
            wanted = {n for each in curves for n in crossing.next_loads(curves[each], guess[each])}
            if not wanted:
                loads = {each: crossing.estimate(curve) for each, curve in curves.items()}
                return _Found(split, curves, loads)
            # Of two loads that are near, one may be enough for both directions.
            if max(wanted) < crossing.stride * min(wanted):
                wanted = {min(wanted)}
            scenarios = {
                f"{stem}{load}": load_scenario(
                    split.scenario, stage.settings | {"layout.users_per_sector": load}
                )
                for load in sorted(wanted)
            }
            summaries = yield scenarios
            for name, scenario in scenarios.items():
                self._record(name, scenario, summaries[name])

    def _record(self, name: str, scenario: Scenario, summary: campaign.Summary) -> None:
        load, outages = scenario.layout.users_per_sector, {}
        for direction in scenario.directions:
            outages[f"{direction}.outage"] = summary.get(f"{direction}.outage", _NOTHING_TO_JUDGE)
            if f"{direction}.outage" not in summary:
                self._doubts.append(
                    f"At a load of {load}, no user had a packet to judge in the "
                    f"{_TITLES[direction]}, which counts as no outage."
                )
        self._trials[name] = {
            "run": name,
            "users_per_sector": load,
            "symbols": list(Split.of(scenario).symbols),
            "drops": scenario.drops,
            "frames": scenario.frames,
            **outages,
        }
        shares = (f"{key} {100 * each['value']:.1f} %" for key, each in outages.items())
        self._say(f"{name}: {', '.join(shares)}")

    def _conclude(self, found: _Found, crossing: Crossing) -> dict[str, Any]:
        frame = self.scenario.frame
        megahertz = frame.bandwidth.m_as("MHz") * (2 if frame.duplex == "fdd" else 1)
        users = {f"{each}.": _users(curve, crossing) for each, curve in found.curves.items()}
        if len(users) == 2:
            users[""] = _lesser(users["dl."], users["ul."])
        summary = {f"{prefix}capacity": _per(entry, megahertz) for prefix, entry in users.items()}
        summary |= {f"{prefix}users_per_sector": entry for prefix, entry in users.items()}
        for direction in found.curves:
            count = found.split.scenario.frame.symbols_of(direction)
            summary[f"{direction}.symbols"] = {"value": count, "unit": "", "ci95": [count, count]}
        notes = [
            note
            for direction, curve in found.curves.items()
            for note in _limits(_TITLES[direction], curve, crossing)
        ]
        loads = sorted(next(iter(found.curves.values())))
        return {
            "summary": summary,
            "notes": [*notes, *self._method(found.split, megahertz), *dict.fromkeys(self._doubts)],
            "outage": {
                str(load): {f"{each}.outage": curve[load] for each, curve in found.curves.items()}
                for load in loads
            },
            "trials": list(self._trials.values()),
            "scenario": as_toml(found.split.scenario),
            "start": as_toml(self.scenario),
            "versions": identity.versions(),
        }

    def _method(self, split: Split, megahertz: float) -> list[str]:
        scenario, notes = self.scenario, []
        if scenario.frames < self._frames(_LONG_SECONDS):
            notes.append(
                f"With frames = {scenario.frames}, drops last "
                f"{scenario.frames * self._frame_seconds:g} s. Drops under {_LONG_SECONDS:g} s "
                "overstate outage, and so understate capacity."
            )
        if scenario.frame.duplex == "fdd":
            notes.append(f"Users are divided by the {megahertz:g} MHz of both FDD channels.")
        else:
            origin = "the best that the search found" if self._others else "the scenario's"
            notes.append(
                f"The TDD split of {split} symbols is {origin}. Users are divided by the whole "
                f"channel's {megahertz:g} MHz."
            )
        if self._full_buffers:
            notes.append(f"Load and outage count each sector's {self._full_buffers} full buffers.")
        return notes


def _users(curve: Curve, crossing: Crossing) -> dict[str, Any]:
    """One direction's users in a sector, from the largest load that is within the limit."""
    within, beyond = crossing.bracket(curve)
    # At a low load, a few unlucky users can exceed the limit; that is not the crossing.
    kept = {n: each for n, each in curve.items() if n > (within or 0) or each["value"] <= LIMIT}
    if within and beyond:
        runs: Any = {load: {"outage": outage} for load, outage in kept.items()}
        return dict(metrics.application_capacity(runs, "outage", limit=LIMIT))
    ends = {load: each["ci95"] for load, each in kept.items() if None not in each["ci95"]}
    low = max((load for load, (_, high) in ends.items() if high <= LIMIT), default=0)
    high = min((load for load, (low, _) in ends.items() if low > LIMIT), default=None)
    return {"value": float(within or 0), "unit": "", "ci95": [low, high] if ends else [None, None]}


def _lesser(a: dict[str, Any], b: dict[str, Any]) -> dict[str, Any]:
    """A call needs both directions."""
    interval = [
        min((end for end in ends if end is not None), default=None)
        for ends in zip(a["ci95"], b["ci95"], strict=True)
    ]
    return {"value": min(a["value"], b["value"]), "unit": "", "ci95": interval}


def _per(users: dict[str, Any], megahertz: float) -> dict[str, Any]:
    interval = [None if end is None else end / megahertz for end in users["ci95"]]
    return {"value": users["value"] / megahertz, "unit": "1/MHz", "ci95": interval}


def _limits(title: str, curve: Curve, crossing: Crossing) -> list[str]:
    within, beyond = crossing.bracket(curve)
    if within is None:
        return [
            f"The {title} is limited by coverage, not by load: outage exceeds 2 % at every load "
            f"tried, and is {100 * curve[min(curve)]['value']:.1f} % at a load of {min(curve)}. "
            "Its capacity is 0."
        ]
    if beyond is None:
        return [
            f"Outage in the {title} stays within 2 % up to {within} users a sector, the most that "
            "can be simulated. Its capacity is at least the figure given."
        ]
    low, high = _users(curve, crossing)["ci95"]
    if not low or high is None:
        return [
            f"The drops are too few or too small to bound the {title}'s capacity on both sides."
        ]
    return []
