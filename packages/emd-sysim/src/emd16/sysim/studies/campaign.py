"""Rounds of runs in one output folder, for studies whose next runs depend on the last."""

import contextlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from emd16 import metrics
from emd16.sysim import simulation
from emd16.sysim.runs import batch, machine
from emd16.sysim.runs.cluster import connect
from emd16.sysim.runs.progress import Progress
from emd16.sysim.runs.storage import Folder
from emd16.sysim.settings.scenario import Scenario

Summary = dict[str, Any]


class _HeldFolder(Folder):
    """A folder whose lock the campaign holds from its first round to its last."""

    @contextlib.contextmanager
    def claimed(self, wanted: dict[str, Any], *, resume: bool) -> Iterator[Folder]:
        yield self


@dataclass(frozen=True)
class Campaign:
    """Runs scenarios by name, each under `runs/NAME` of the folder, if there is one."""

    options: batch.Options
    folder: Folder | None

    def run(self, scenarios: Mapping[str, Scenario]) -> dict[str, Summary]:
        """One round. Drops that are stored under these names are not simulated again."""
        with batch.completed(scenarios, self.options, study={}, keep=metrics.summarize) as outcome:
            return outcome.kept

    def say(self, text: str) -> None:
        """Show a line, where progress is shown."""
        Progress(visible=self.options.progress).say(text)


@contextlib.contextmanager
def opened(options: batch.Options, study: dict[str, Any], largest: Scenario) -> Iterator[Campaign]:
    """Check the options, then hold the folder and the cluster for all rounds."""
    if options.resume and options.out is None:
        raise ValueError("resume: give `out`, the folder of the run to go on with")
    with contextlib.ExitStack() as stack:
        if options.cluster is None:
            needed = simulation.memory_needed(largest)
            machine.count_workers(options.workers, drops=largest.drops, bytes_each=needed)
        elif options.workers is None:
            options = replace(options, cluster=stack.enter_context(connect(options.cluster)))
        else:
            raise ValueError("workers: a cluster has its own workers; give one or the other")
        folder = None
        if options.out is not None:
            folder = options.out if isinstance(options.out, Folder) else Folder(options.out)
            stack.enter_context(folder.claimed(study, resume=options.resume))
            options = replace(options, out=_HeldFolder(folder.path), resume=True)
        yield Campaign(options, folder)
