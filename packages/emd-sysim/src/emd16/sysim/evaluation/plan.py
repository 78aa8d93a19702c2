"""Every run of an evaluation, checked before the first begins."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from emd16.sysim import differences, plugins
from emd16.sysim.evaluation import studies
from emd16.sysim.evaluation.studies import FULL_BUFFER, STUDIES, Study
from emd16.sysim.loading import load_scenario
from emd16.sysim.runs import identity
from emd16.sysim.settings.defaults import about
from emd16.sysim.settings.scenario import Scenario


def run_name(duplex: str, study: str, system: str) -> str:
    """The name of a run's folder."""
    return f"{duplex}-{study}-{system}"


class Run(NamedTuple):
    duplex: str
    study: Study
    system: str
    scenario: Scenario


class Plan:
    """The two systems in each study and duplex mode.

    Attributes
    ----------
    systems : dict of Scenario
        The "reference" and the "proposal", with the overrides.
    runs : dict of Run
        By name.
    cautions : list of str
        The studies that a system cannot take part in, and the settings that no study uses.
    """

    def __init__(self, proposal: Scenario, overrides: Mapping[str, Any], *, quick: bool) -> None:
        self.quick, self.duplexes = quick, ("tdd",) if quick else ("tdd", "fdd")
        bare = {"proposal": proposal, "reference": studies.reference_for(proposal)}
        self.systems = {"proposal": load_scenario(proposal, overrides)}
        with about("the reference system, which --set changes too"):
            self.systems["reference"] = load_scenario(bare["reference"], overrides)
        plugins.used_by(self.systems["proposal"])
        if not self.systems["proposal"].frames:
            raise ValueError("frames: an evaluation needs drops of one frame or more, got 0")
        self.overrides = {
            key: text
            for key, text in differences.settings(self.systems["proposal"]).items()
            if any(_overlap(key, given.strip()) for given in overrides)
        }
        self.runs: dict[str, Run] = {}
        self.cautions: list[str] = []
        for duplex in self.duplexes:
            for study in STUDIES:
                for system, base in bare.items():
                    self._add(Run(duplex, study, system, base), overrides)
        self._name_what_is_unused()

    def identity(self) -> dict[str, Any]:
        """What must be the same for the evaluation to be resumed."""
        overrides = {f"--set {key}": text for key, text in self.overrides.items() if key != "drops"}
        kind = {"study": "a quick evaluation" if self.quick else "a full evaluation"}
        return kind | identity.identify(self.systems["proposal"]) | overrides

    def describe(self, run: Run) -> dict[str, Any]:
        """What a study sets in a system, and which of the system's own settings it leaves out."""
        system, texts = self.systems[run.system], differences.settings(run.scenario)
        keys = differences.changed_keys(run.scenario, system)
        return {
            "title": run.study.title,
            "drops": run.scenario.drops,
            "frames": run.scenario.frames,
            "sets": {key: texts[key] for key in keys},
            "leaves_out": [key for key in differences.changes(system) if key in keys],
        }

    def _add(self, run: Run, overrides: Mapping[str, Any]) -> None:
        duplex, study, system, base = run
        try:
            scenario = studies.compose(base, study, duplex, overrides, quick=self.quick)
        except ValueError as error:
            if study is FULL_BUFFER and duplex == "tdd":
                raise ValueError(f"the {system}: {error}") from error
            self.cautions.append(
                f"{study.title} in {duplex.upper()} is not available for the {system}: {error}"
            )
        else:
            self.runs[run_name(duplex, study.name, system)] = run._replace(scenario=scenario)

    def _name_what_is_unused(self) -> None:
        proposal = self.systems["proposal"]
        given = differences.settings(proposal)
        used = [
            differences.settings(r.scenario) for r in self.runs.values() if r.system == "proposal"
        ]
        unused = [
            f"{key} = {given[key]}"
            for key in differences.changes(proposal)
            if all(texts[key] != given[key] for texts in used)
        ]
        if unused:
            self.cautions.append(
                f"No study uses {', '.join(unused)}: each fixes another value, or it has no effect."
            )


def _overlap(key: str, other: str) -> bool:
    return f"{key}.".startswith(f"{other}.") or other.startswith(f"{key}.")
