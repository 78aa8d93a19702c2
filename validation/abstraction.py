"""The figure of docs/phyabs.md, its amplifier table, and the error of interpolating curves."""

import tempfile
from pathlib import Path

import numpy as np
import pint
from matplotlib.figure import Figure

from emd16 import phyabs
from emd16.phyabs.csvfile import DATA, read_table

Q = pint.get_application_registry().Quantity

FIGURES = Path(__file__).parents[1] / "docs" / "figures"


def draw():
    figure = Figure(figsize=(9, 3.3), layout="constrained")
    information, distortion = figure.subplots(1, 2)
    sinr = np.arange(-15, 28, 0.2)
    for index, modulation in enumerate(("QPSK", "16QAM", "64QAM")):
        for method, style in (("RBIR", "-"), ("MMIB", "--")):
            values = phyabs.mutual_information(Q(sinr, "dB"), modulation=modulation, method=method)
            information.plot(sinr, values, style, c=f"C{index}", label=f"{modulation} {method}")
    information.set(xlabel="SINR (dB)", ylabel="Information in a coded bit")
    for smoothness in (2, 30):
        amplifier = phyabs.Amplifier(Q(30, "dBm"), smoothness=smoothness)
        sweep = amplifier.measure(Q(np.arange(0, 12.1, 0.5), "dB"))
        distortion.plot(sweep.backoff, sweep.evm, label=f"s = {smoothness}")
    distortion.set(xlabel="Input back-off (dB)", ylabel="EVM (dB)", ylim=(10, 50))
    for axes in (information, distortion):
        axes.grid(alpha=0.3)
        axes.legend(fontsize="small")
    figure.savefig(FIGURES / "phyabs.png", dpi=90)


def amplifiers():
    print("| s | Power | Input back-off | Saturation | EVM | Limited by |")
    for smoothness in (2, 30):
        for dbm in (23, 46):
            amplifier = phyabs.Amplifier(Q(1, "W"), smoothness=smoothness)
            amplifier = amplifier.calibrated(Q(dbm, "dBm"), evm=Q(30, "dB"))
            best = amplifier.highest_power(evm=Q(30, "dB"))
            print(
                f"| {smoothness} | {dbm} dBm | {best.backoff:.1f} dB | "
                f"{amplifier.saturation:.1f~} | {best.evm:.1f} dB | {best.limited_by} |"
            )


def interpolation():
    """Leave each inner code rate out of the shipped curves, and predict it from the others."""
    table = read_table(DATA / "awgn_curves.csv", ["snr_db"])
    rates, rows = table.text("code_rate"), list(zip(*table.columns.values(), strict=True))
    curves = set(zip(table.text("modulation"), rates, table.integers("block_bytes"), strict=True))
    snr_db = np.arange(30, -10, -0.01)
    errors = {}
    for rate in sorted(set(rates), key=lambda r: phyabs.parse_mcs(f"qpsk-{r}").code_rate)[1:-1]:
        kept = [row for row, own in zip(rows, rates, strict=True) if own != rate]
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "curves.csv")
            path.write_text("\n".join(",".join(row) for row in [table.columns, *kept]))
            others = phyabs.load_curves(path)
        for modulation, _, size in sorted(curve for curve in curves if curve[1] == rate):
            options = {"mcs": f"{modulation}-{rate}", "block_bytes": size}
            guessed, measured = (
                np.interp(0.1, phyabs.bler(Q(snr_db, "dB"), curves=source, **options), snr_db)
                for source in (others, "ctc")
            )
            errors.setdefault(modulation, []).append(guessed - measured)
    for modulation, values in errors.items():
        rms, worst = np.sqrt(np.mean(np.square(values))), np.abs(values).max()
        print(f"{modulation}: {rms:.2f} dB rms, {worst:.2f} dB at worst, at 10 % BLER")


if __name__ == "__main__":
    draw()
    amplifiers()
    interpolation()
