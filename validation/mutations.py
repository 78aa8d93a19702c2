"""Break central formulas one at a time, in a temporary copy, and see that the tests notice.

Arguments choose mutations by a part of their names. The exit code is 1 if any survives.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[1]


class Mutation(NamedTuple):
    name: str
    file: str
    """Below `emd16/`."""
    text: str
    replacement: str
    tests: str
    """A file or a test, in the same package's `tests/`."""

    @property
    def package(self):
        return Path("packages", f"emd-{Path(self.file).parts[0]}")

    @property
    def source(self):
        return self.package / "src" / "emd16" / self.file

    @property
    def target(self):
        return f"{self.package}/tests/{self.tests}"


MUTATIONS = [
    Mutation(
        "path loss: the sign of the carrier's term",
        "channel/pathloss/macro.py",
        "+ 21 * log10(paths.frequency",
        "- 21 * log10(paths.frequency",
        "test_pathloss.py",
    ),
    Mutation(
        "antenna pattern: half the attenuation",
        "channel/antenna.py",
        "12 / beamwidth**2",
        "6 / beamwidth**2",
        "test_layout_and_antennas.py",
    ),
    Mutation(
        "shadowing correlation: powers as amplitudes",
        "channel/shadowing.py",
        "np.sqrt([self.site_correlation,",
        "np.array([self.site_correlation,",
        "test_shadowing.py",
    ),
    Mutation(
        "thermal noise: the sign of the noise figure",
        "channel/users.py",
        "np.log10(hertz) + figure",
        "np.log10(hertz) - figure",
        "test_network_and_users.py",
    ),
    Mutation(
        "Doppler: twice the shift",
        "channel/fading/doppler.py",
        "return speed * carrier",
        "return 2 * speed * carrier",
        "test_fading_statistics.py",
    ),
    Mutation(
        "MMSE: a stream's own gain as its interference",
        "phyabs/stepping/_kernels.py",
        "wanted0 / (1 + total * g11",
        "wanted0 / (1 + total * g00",
        "test_phyabs_stepping.py::test_stepping_receivers_give_the_public_sinrs",
    ),
    Mutation(
        "Alamouti: half the SINR",
        "phyabs/stepping/_kernels.py",
        "(g00 + g11) / (1 + distortion",
        "(g00 + g11) / (2 + distortion",
        "test_phyabs_stepping.py::test_stepping_receivers_give_the_public_sinrs",
    ),
    Mutation(
        "EVM: dB for linear",
        "sysim/transmission.py",
        'phy.evm.m_as("")',
        'phy.evm.m_as("dB")',
        "test_system_behaviour.py::test_a_lone_user_near_its_site_gets_the_peak_rates",
    ),
    Mutation(
        "EVM in a run: twice the ratio",
        "sysim/transmission.py",
        "Receiver(self.evm,",
        "Receiver(2 * self.evm,",
        "test_system_behaviour.py::test_uplink_sinrs_follow_from_powers_channels_and_evm",
    ),
    Mutation(
        "mapping: a mean over one tone too many",
        "phyabs/_averaging.py",
        "total / tones",
        "total / (tones + 1)",
        "test_phyabs_prediction.py",
    ),
    Mutation(
        "equation (88): each size of block counted once",
        "phyabs/stepping/errors.py",
        "total += blocks *",
        "total += min(blocks, 1) *",
        "test_phyabs_stepping.py::test_a_burst_fails_if_any_of_its_blocks_does",
    ),
    Mutation(
        "Chase combining: half of what was kept",
        "phyabs/stepping/decoder.py",
        "store(target, m, load(source, m))",
        "store(target, m, load(source, m) / 2)",
        "test_phyabs_stepping.py::test_stepping_chase_combining_adds_each_tones_sinr",
    ),
    Mutation(
        "tabulated reports: the SINR as the noise",
        "sysim/radio/downlink.py",
        "np.tile(1 / sinr,",
        "np.tile(sinr,",
        "test_system_behaviour.py::test_tabulated_reports_are_those_of_the_receiver",
    ),
    Mutation(
        "downlink power per tone: one subchannel too many",
        "sysim/radio/downlink.py",
        "/ (subframe.subchannels *",
        "/ ((subframe.subchannels + 1) *",
        "test_system_behaviour.py::test_a_lone_user_near_its_site_gets_the_peak_rates",
    ),
    Mutation(
        "uplink interference: twice the power",
        "sysim/radio/uplink.py",
        "(frame, senders, sent)",
        "(frame, senders, 2 * sent)",
        "test_system_behaviour.py::test_under_partial_load_interference_comes_only_from_what_is_sent",
    ),
    Mutation(
        "uplink pairs: half the partner's power",
        "sysim/radio/uplink.py",
        "power[partner] * (partner >= 0)",
        "power[partner] * (partner >= 0) / 2",
        "test_system_behaviour.py::test_uplink_sinrs_follow_from_powers_channels_and_evm",
    ),
    Mutation(
        "power control: the sign of the compensation",
        "mac/power.py",
        "gain**-self._compensation",
        "gain**self._compensation",
        "test_mac_frame.py::test_the_open_loop_makes_up_a_share_of_the_loss_up_to_23_dbm",
    ),
    Mutation(
        "appendix F's average: half the window",
        "mac/layer.py",
        "(1 - self._duration / (rules.window",
        "(1 - 2 * self._duration / (rules.window",
        "test_mac_layer.py::test_proportional_fair_is_appendix_f",
    ),
    Mutation(
        "HARQ timing: a frame late",
        "mac/harq.py",
        "age >= round_trip",
        "age > round_trip",
        "test_mac_layer.py::test_a_failing_burst_is_resent_each_round_trip_and_then_lost",
    ),
    Mutation(
        "VoIP activity: talk spurts half as long",
        "traffic/voip.py",
        "< _TRANSITION",
        "< 2 * _TRANSITION",
        "test_traffic_open_loop.py",
    ),
    Mutation(
        "spectral efficiency: the time ratio inverted",
        "metrics/throughput.py",
        '* _positive(data, "time_ratio")',
        '/ _positive(data, "time_ratio")',
        "test_metrics_summary.py",
    ),
    Mutation(
        "a run's time ratio: one symbol too many",
        "sysim/settings/frame.py",
        "(direction) / self.symbols",
        "(direction) / (self.symbols + 1)",
        "test_system_behaviour.py::test_the_overheads_of_the_baseline_are_those_of_its_frame",
    ),
    Mutation(
        "confidence interval: one degree of freedom too many",
        "metrics/estimates.py",
        "stdtrit(groups - 1,",
        "stdtrit(groups,",
        "test_metrics_summary.py",
    ),
]


def run_tests(tree, *targets):
    """Pytest's result in `tree`, up to the first failure."""
    sources = os.pathsep.join(map(str, tree.glob("packages/*/src")))
    return subprocess.run(
        [sys.executable, "-m", "pytest", "-x", "-q", "--tb=line", *targets],
        cwd=tree,
        env={**os.environ, "PYTHONPATH": sources},
        capture_output=True,
        text=True,
    )


def is_caught(mutation, clean):
    with tempfile.TemporaryDirectory() as scratch:
        tree = Path(shutil.copytree(clean, Path(scratch, "tree")))
        source = tree / mutation.source
        source.write_text(source.read_text().replace(mutation.text, mutation.replacement))
        result = run_tests(tree, mutation.target)
    if result.returncode not in (0, 1):
        sys.exit(f"{mutation.name}: the tests could not run\n{result.stdout}{result.stderr}")
    failed = [line for line in result.stdout.splitlines() if line.startswith(("FAILED", "ERROR"))]
    verdict = f"caught by {failed[0].split('::')[1].split()[0]}" if failed else "SURVIVES"
    print(f"{mutation.name}: {verdict}", flush=True)
    return bool(failed)


def main(words):
    chosen = [m for m in MUTATIONS if not words or any(w.lower() in m.name.lower() for w in words)]
    if not chosen:
        sys.exit("No such mutation. There are:\n" + "\n".join(m.name for m in MUTATIONS))
    for mutation in chosen:
        if (ROOT / mutation.source).read_text().count(mutation.text) != 1:
            sys.exit(f"{mutation.source} must hold {mutation.text!r} exactly once")
    with tempfile.TemporaryDirectory() as scratch:
        clean = Path(scratch)
        shutil.copytree(ROOT / "packages", clean / "packages")
        shutil.copy(ROOT / "pyproject.toml", clean)
        # This also fills numba's cache, so that a mutation recompiles its own file alone.
        control = run_tests(clean, *sorted({mutation.target for mutation in chosen}))
        if control.returncode:
            sys.exit(f"The tests fail without any mutation\n{control.stdout}{control.stderr}")
        survivors = sum(not is_caught(mutation, clean) for mutation in chosen)
    print(f"{survivors} of {len(chosen)} mutations survive")
    return int(survivors > 0)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
