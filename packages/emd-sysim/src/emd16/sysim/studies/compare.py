"""Compare two scenarios on the same drops."""

import os
import warnings
from typing import Any

from emd16 import metrics
from emd16.sysim.loading import Source, load_scenario
from emd16.sysim.runs import batch, identity


def compare(
    a: Source,
    b: Source,
    *,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    resume: bool = False,
    precision: float | str | None = None,
    cluster: Any = None,
    progress: bool | None = None,
) -> dict[str, Any]:
    """Run `a` and `b` with the seed and the drops of `a`, and take their paired differences.

    The options are those of `run`. `precision` bounds the interval of each headline difference,
    as a share of the value in `a`. `out` gets `comparison.json`, `runs/a` and `runs/b`.

    Returns
    -------
    dict
        For each metric: "a", "b", their "difference" b - a and, where it has a meaning, their
        "ratio" b / a, each with "value", "unit" and "ci95", as from `emd16.metrics.compare`.
    """
    first, second = load_scenario(a), load_scenario(b)
    shared = {"seed": first.seed, "drops": first.drops}
    for key, value in shared.items():
        if getattr(second, key) != value:
            warnings.warn(
                f"both run with {key} = {value} of the first scenario, so that they have the "
                f"same drops; the second has {getattr(second, key)}",
                stacklevel=2,
            )
    scenarios = {"a": first, "b": load_scenario(second, shared)}
    study = {"study": "compare"} | {
        f"{key} of {name}": value
        for name, scenario in scenarios.items()
        for key, value in identity.identify(scenario).items()
    }
    options = batch.Options(out, workers, resume, precision, cluster, progress)
    labels = {"a": "in A", "b": "in B"}
    with batch.completed(
        scenarios, options, study=study, keep=lambda results: results, paired=True, labels=labels
    ) as outcome:
        comparison: dict[str, Any] = metrics.compare(outcome.kept["a"], outcome.kept["b"])
        if outcome.folder:
            outcome.folder.write_json("comparison.json", comparison)
    return comparison
