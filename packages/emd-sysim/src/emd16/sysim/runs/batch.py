"""Bring any number of scenarios to their results, through one set of workers."""

import contextlib
import functools
import json
import os
import warnings
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import xarray as xr

from emd16 import metrics
from emd16.sysim import footprint, plugins, simulation, stacking
from emd16.sysim.loading import as_toml
from emd16.sysim.runs import identity, machine
from emd16.sysim.runs import precision as tightness
from emd16.sysim.runs.cluster import connect, run_there
from emd16.sysim.runs.progress import Progress
from emd16.sysim.runs.storage import FORMAT_VERSION, Folder, load_writers
from emd16.sysim.runs.workers import Finished, OnFrames, Task, run_here
from emd16.sysim.settings.scenario import Scenario

Kept = TypeVar("Kept")

_COPIES_IN_MEMORY = 4  # the drops, the stacked results, and what the summary and the file take
_WAITING_DROP_BYTES = 200
_MOST_FAULTS = 10


@dataclass(frozen=True)
class Options:
    """How to run, as `emd16.sysim.run` describes; only `precision` can change a result."""

    out: str | os.PathLike[str] | None = None
    workers: int | None = None
    resume: bool = False
    precision: float | str | None = None
    cluster: Any = None
    progress: bool | None = None


@dataclass(frozen=True)
class Outcome(Generic[Kept]):
    """What was kept of each scenario's results, by name, and the folder, which is still held."""

    kept: dict[str, Kept]
    folder: Folder | None


@dataclass
class _Run:
    name: str
    scenario: Scenario
    wanted: int
    drop_bytes: int
    folder: Folder | None = None
    drops: dict[int, xr.Dataset] = field(default_factory=dict)

    def load_drops(self) -> None:
        for drop in range(self.wanted):
            if self.folder and drop not in self.drops:
                stored = self.folder.read_drop(drop)
                if stored is not None:
                    self.drops[drop] = stored

    def add(self, drop: int, result: xr.Dataset) -> None:
        if self.folder:
            self.folder.write_drop(drop, result)
        self.drops[drop] = result
        if result.nbytes > self.drop_bytes:  # such as the log of a busy source of the user's own
            self.drop_bytes = result.nbytes
            _room_for([[self]])

    def results(self) -> xr.Dataset:
        return stacking.stack([self.drops[drop] for drop in range(self.wanted)]).assign_attrs(
            format_version=FORMAT_VERSION,
            scenario=as_toml(self.scenario.model_copy(update={"drops": self.wanted})),
            versions=json.dumps(identity.versions()),
        )


@contextlib.contextmanager
def completed(
    scenarios: Mapping[str, Scenario],
    options: Options,
    *,
    study: dict[str, Any],
    keep: Callable[[xr.Dataset], Kept],
    paired: bool = False,
    labels: Mapping[str, str] | None = None,
) -> Iterator[Outcome[Kept]]:
    """Check everything, then claim the folder, then simulate and store what is missing.

    Parameters
    ----------
    scenarios
        By name. Each is stored under `runs/NAME`; the one named "" in the folder itself.
    study
        What must be the same, by key, for the folder to be resumed.
    keep
        Takes from one scenario's results what the caller needs, so that the rest can be freed.
    paired
        Whether two scenarios advance together, until their difference meets the precision.
    labels
        By name: where a scenario is in the study, for a fault that not all of them have.
    """
    precision = tightness.parse(options.precision)
    if options.resume and options.out is None:
        raise ValueError("resume: give `out`, the folder of the run to go on with")
    _check(scenarios, labels or {})
    least = tightness.MIN_DROPS if precision else 1
    runs = [
        _Run(name, each, max(each.drops, least), footprint.results_size(each))
        for name, each in scenarios.items()
    ]
    groups = [runs] if paired else [[run] for run in runs]
    reserved = _room_for(groups, all_at_once=bool(precision))
    with contextlib.ExitStack() as stack:
        execute = _executor(runs, options, stack, reserved)
        folder = None
        if options.out is not None:
            folder = options.out if isinstance(options.out, Folder) else Folder(options.out)
            stack.enter_context(folder.claimed(study, resume=options.resume))
            for run in runs:
                _attach(run, folder, options)
        if paired:
            _set_wanted(runs, max(run.wanted for run in runs))
        kept: dict[str, Kept] = {}

        def conclude(group: list[_Run]) -> None:
            results = [run.results() for run in group]
            more = tightness.drops_wanted(results, precision) if precision else 0
            if more > group[0].wanted and _grow(group, more, groups, done=kept):
                return
            for run, result in zip(group, results, strict=True):
                if run.folder:
                    run.folder.write_dataset("results.nc", result)
                    run.folder.write_json("summary.json", metrics.summarize(result))
                kept[run.name] = keep(result)
                run.drops.clear()

        progress = Progress(visible=options.progress)
        while groups := [group for group in groups if group[0].name not in kept]:
            _simulate(groups, execute, progress, conclude)
        yield Outcome({name: kept[name] for name in scenarios}, folder)


def _check(scenarios: Mapping[str, Scenario], labels: Mapping[str, str]) -> None:
    faulty: dict[str, list[str]] = {}
    for name, scenario in scenarios.items():
        try:
            plugins.used_by(scenario)
            simulation.check(scenario)
        except ValueError as error:
            faulty.setdefault(str(error), []).append(name)
    faults = [
        f"{fault} ({labels[names[0]]})" if labels and len(names) < len(scenarios) else fault
        for fault, names in faulty.items()
    ]
    if faults:
        raise ValueError("\n".join(faults[:_MOST_FAULTS]))


def _set_wanted(group: list[_Run], drops: int) -> None:
    for run in group:
        run.wanted = drops


def _room_for(groups: list[list[_Run]], *, all_at_once: bool = False) -> int:
    """The most bytes that the results take at one time, or ValueError if there are not so many.

    A group's drops are freed when it concludes, which for a precision may be in the last round.
    """
    sizes = [sum(run.wanted * run.drop_bytes for run in group) for group in groups]
    drops = sum(run.wanted for group in groups for run in group)
    needed = _COPIES_IN_MEMORY * max(sizes) + _WAITING_DROP_BYTES * drops
    needed += (sum(sizes) - max(sizes)) * all_at_once
    if needed > machine.memory():
        logged = any(run.scenario.packet_log for group in groups for run in group)
        raise ValueError(
            f"drops: the results of {drops:,} would need about {machine.gigabytes(needed)} of "
            f"memory, and there are {machine.gigabytes(machine.memory())}; lower drops or "
            f"layout.users_per_sector{', or frames, or turn packet_log off' * logged}"
        )
    return needed


def _grow(group: list[_Run], drops: int, groups: list[list[_Run]], done: Container[str]) -> bool:
    """Want more drops for a precision, if their results fit in memory."""
    before = group[0].wanted
    _set_wanted(group, drops)
    try:
        _room_for([each for each in groups if each[0].name not in done], all_at_once=True)
    except ValueError:
        _set_wanted(group, before)
        message = (
            f"precision is not reached: memory holds the results of {before} drops, not {drops}"
        )
        warnings.warn(message, stacklevel=2)
    return group[0].wanted > before


def _executor(
    runs: list[_Run], options: Options, stack: contextlib.ExitStack, reserved: int
) -> Callable[[Sequence[Task], OnFrames], Finished]:
    if options.cluster is None:
        workers = machine.count_workers(
            options.workers,
            drops=sum(run.wanted for run in runs),
            bytes_each=max(simulation.memory_needed(run.scenario) for run in runs),
            beside=reserved,
        )
        meanwhile = None if options.out is None else load_writers
        return functools.partial(run_here, workers=workers, meanwhile=meanwhile)
    if options.workers is not None:
        raise ValueError("workers: a cluster has its own workers; give one or the other")
    return functools.partial(run_there, client=stack.enter_context(connect(options.cluster)))


def _attach(run: _Run, folder: Folder, options: Options) -> None:
    run.folder = folder
    if run.name:
        run.folder = Folder(folder.path / "runs" / run.name)
        run.folder.adopt(identity.identify(run.scenario), resume=options.resume)
    if (stored := run.folder.drops_in_results()) > run.wanted:
        if options.precision is None:
            raise ValueError(
                f"drops: the results in {run.folder.path} have {stored}, and {run.wanted} would "
                "replace them with fewer; raise drops or choose another --out"
            )
        run.wanted = stored


def _simulate(
    groups: list[list[_Run]],
    execute: Callable[[Sequence[Task], OnFrames], Finished],
    progress: Progress,
    conclude: Callable[[list[_Run]], None],
) -> None:
    """Simulate the drops that are missing, and conclude each group as soon as it has them all."""
    missing = []
    for group in groups:
        for run in group:
            run.load_drops()
        drops = range(group[0].wanted)
        if lacking := [(group, run, d) for d in drops for run in group if d not in run.drops]:
            missing += lacking
        else:
            conclude(group)
    if not missing:
        return
    tasks = [(run.scenario, drop) for _, run, drop in missing]
    frames = sum(scenario.warmup_frames + scenario.frames for scenario, _ in tasks)
    total = sum(run.wanted for group in groups for run in group)
    count = f"{len(tasks)} more of {total}" if len(tasks) < total else total
    with (
        progress.counting(frames, f"{count} drop{'s' * (total > 1)}"),
        contextlib.closing(execute(tasks, progress.advance)) as finished,
    ):
        for position, result in finished:
            group, run, drop = missing[position]
            run.add(drop, result)
            if all(len(member.drops) == member.wanted for member in group):
                conclude(group)
