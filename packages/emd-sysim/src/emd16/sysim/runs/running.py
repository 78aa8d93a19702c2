"""Run one scenario."""

import os
from typing import Any

import xarray as xr

from emd16 import metrics
from emd16.sysim.loading import Source, load_scenario
from emd16.sysim.runs import batch, identity


def run(
    scenario: Source,
    *,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    resume: bool = False,
    precision: float | str | None = None,
    cluster: Any = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Simulate every drop of a scenario. The results do not depend on where the drops ran.

    Parameters
    ----------
    scenario
        A `Scenario`, or anything that `load_scenario` takes.
    out
        A folder for each finished drop, `results.nc`, `summary.json` and the figures. Without
        it, nothing is written. A folder that holds results is refused, unless it is resumed.
    workers
        The number of processes; by default one for each core. With 1, the drops run in this one.
    resume
        Reuse the finished drops in `out`, which must be those of this scenario.
    precision
        Such as "1%": add drops until the 95 % interval of each headline rate and delay reaches
        no further than that on each side of its value.
    cluster
        The address of a Dask scheduler, or a Dask cluster or client, to send the drops to.
    progress
        Whether to show progress; by default, only on a terminal or in a notebook.

    Returns
    -------
    Dataset
        What `results.nc` holds, for `emd16.metrics.summarize`.

    Raises
    ------
    ValueError
        For bad input, with the key at fault.
    RunError
        If a drop fails or a worker dies.
    """
    scenario = load_scenario(scenario)
    options = batch.Options(out, workers, resume, precision, cluster, progress)
    with batch.completed(
        {"": scenario}, options, study=identity.identify(scenario), keep=lambda results: results
    ) as outcome:
        results = outcome.kept[""]
        if outcome.folder:
            outcome.folder.write_figures(metrics.plot_results(results))
    return results
