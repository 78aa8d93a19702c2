"""Cellular system-level simulator of the IEEE 802.16m EMD."""

import gc
import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from emd16.sysim.evaluation.running import evaluate as evaluate
    from emd16.sysim.loading import load_scenario as load_scenario
    from emd16.sysim.loading import presets as presets
    from emd16.sysim.loading import show as show
    from emd16.sysim.reporting.pages import report as report
    from emd16.sysim.runs.running import run as run
    from emd16.sysim.runs.storage import open_results as open_results
    from emd16.sysim.runs.workers import RunError as RunError
    from emd16.sysim.settings.scenario import Scenario as Scenario
    from emd16.sysim.simulation import Simulation as Simulation
    from emd16.sysim.studies.budget import budget as budget
    from emd16.sysim.studies.capacity import capacity as capacity
    from emd16.sysim.studies.compare import compare as compare
    from emd16.sysim.studies.coverage import coverage as coverage
    from emd16.sysim.studies.sweep import sweep as sweep
    from emd16.sysim.studies.sweep_figure import plot_sweep as plot_sweep

# Each public name's module is imported on first use, so that `emd-sysim --help` is instant.
# No module may share a public name, which it would hide once imported.
_MODULES = {
    "RunError": "runs.workers",
    "Scenario": "settings.scenario",
    "Simulation": "simulation",
    "budget": "studies.budget",
    "capacity": "studies.capacity",
    "compare": "studies.compare",
    "coverage": "studies.coverage",
    "evaluate": "evaluation.running",
    "load_scenario": "loading",
    "open_results": "runs.storage",
    "plot_sweep": "studies.sweep_figure",
    "presets": "loading",
    "report": "reporting.pages",
    "run": "runs.running",
    "show": "loading",
    "sweep": "studies.sweep",
}

__all__ = list(_MODULES)


def __dir__() -> list[str]:
    return __all__


if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        collecting = gc.isenabled()
        gc.disable()  # imports leave no garbage to speak of, and the search takes a sixth of them
        try:
            return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
        finally:
            if collecting:
                gc.enable()
