"""Calibrate the large-scale models, and redraw their figures in docs/figures.

python validation/large_scale.py    prints the tables of docs/validation/large-scale.md
"""

import time
import tomllib
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pint
from scipy import stats

from emd16 import channel, sysim
from emd16.channel import pathloss
from emd16.sysim.deployment import deploy

Q = pint.get_application_registry().Quantity
FIGURES = Path(__file__).parents[1] / "docs" / "figures"
DROPS, USERS_PER_SECTOR = 70, 50

CURVES = Path(__file__).parents[1] / "packages/emd-sysim/tests/data/winner-plus.toml"
WINNER_PLUS = tomllib.loads(CURVES.read_text("utf-8"))
PERCENTS = WINNER_PLUS.pop("percents")


def save(figure, name):
    figure.savefig(FIGURES / f"{name}.png", dpi=80)
    plt.close(figure)


def sample(preset, drops, users_per_sector):
    """Coupling loss and geometry in dB, each [drop, user]."""
    scenario = sysim.load_scenario(preset, {"layout.users_per_sector": users_per_sector})
    deployments = (deploy(scenario, drop) for drop in range(drops))
    return np.stack([(d.coupling_loss, 10 * np.log10(d.geometry)) for d in deployments], axis=1)


def baseline():
    for users, drops in ((300, 4), (10, 400)):
        start = time.process_time()
        results = sample("baseline", drops, users)
        print(
            f"{users} users a sector: {(time.process_time() - start) / drops * 1e3:.0f} ms a drop"
        )
    for name, values in zip(("coupling loss", "geometry"), results, strict=True):
        alike = stats.f_oneway(*values.reshape(drops, 57, users).mean(axis=2).T).pvalue
        print(f"baseline {name}:", np.percentile(values, [5, 50, 95]).round(2), f"p = {alike:.2f}")


def calibration():
    figure, axes = plt.subplots(1, 2, figsize=(10, 3.8), sharey=True, layout="constrained")
    percents = np.arange(0.5, 100, 0.5)
    for preset, published in WINNER_PLUS.items():
        results = sample(preset, DROPS, USERS_PER_SECTOR)
        references = published["coupling_loss"], published["geometry"]
        for ax, values, reference in zip(axes, results, references, strict=True):
            (line,) = ax.plot(np.percentile(values, percents), percents, label=preset)
            ax.plot(reference, PERCENTS, "o", color=line.get_color(), fillstyle="none")
            errors = np.percentile(values, PERCENTS) - reference
            print(f"| `{preset}` |", " | ".join(f"{error:+.2f}" for error in errors), "|")
    axes[0].set(xlabel="coupling loss, dB", ylabel="users, %")
    axes[1].set(xlabel="geometry, dB")
    axes[1].plot([], [], "ko", fillstyle="none", label="WINNER+ partners")
    axes[1].legend()
    save(figure, "large-scale-calibration")


def interpolated_correlation(steps, rng):
    """What equation (25) implies at a distance of `steps`, over all places and directions."""
    here = rng.random((20_000, 2))
    heading = rng.uniform(0, 2 * np.pi, len(here))
    there = here + steps * np.column_stack([np.cos(heading), np.sin(heading)])

    def weight(place, node):
        return np.sqrt(np.maximum(1 - np.abs(place - node), 0)).prod(axis=1)

    return sum(weight(here, node) * weight(there, node) for node in np.ndindex(2, 2)).mean()


def shadowing():
    layout, rng = channel.hexagonal_layout(Q(1.5, "km")), np.random.default_rng(1)
    field = channel.ShadowingField(layout, seed=1)
    figure, axes = plt.subplots(1, 3, figsize=(12, 3.6), layout="constrained")
    here = layout.scatter(20_000, rng)
    values = 8 * field.sample(here)
    between = np.corrcoef(values.T)[np.triu_indices(19, 1)].mean()
    print(f"shadowing: spread {values.std():.2f} dB, correlation between sites {between:.3f}")
    axes[0].hist(values.ravel(), 80, density=True, label="generated")
    levels = np.linspace(-32, 32, 200)
    axes[0].plot(levels, stats.norm.pdf(levels, scale=8), label="normal, 8 dB")
    axes[0].set(xlabel="shadowing, dB", ylabel="density")

    metres, measured = np.arange(0, 121, 10), []
    for step in metres:
        heading = rng.uniform(0, 2 * np.pi, len(here))
        there = here + step * np.column_stack([np.cos(heading), np.sin(heading)])
        measured.append(np.corrcoef(values.ravel(), field.sample(there).ravel())[0, 1])
    theory = [interpolated_correlation(step / 50, rng) for step in metres]
    error = np.abs(np.subtract(measured, theory)).max()
    print(f"correlation over distance: largest error {error:.3f}")
    axes[1].plot(metres, measured, "o", label="generated")
    axes[1].plot(metres, theory, label="equation (25)")
    axes[1].set(xlabel="distance, m", ylabel="correlation")

    walk = np.arange(3450, 4050.0)
    wrapped = layout.wrap(np.column_stack([np.full(len(walk), 100), walk]))
    edge = walk[np.abs(np.diff(wrapped[:, 1])).argmax()]
    axes[2].plot(walk - edge, 8 * field.sample(wrapped)[:, :2], label=["site 0", "site 1"])
    axes[2].axvline(0, color="k", linestyle=":")
    axes[2].set(xlabel="distance past the wrap-around edge, m", ylabel="shadowing, dB")
    for ax in axes:
        ax.legend()
    save(figure, "large-scale-shadowing")


def path_losses():
    figure, ax = plt.subplots(figsize=(8, 4), layout="constrained")
    d, f = Q(np.geomspace(20, 5000, 300), "m"), {"frequency": Q(2.5, "GHz")}
    with warnings.catch_warnings(action="ignore", category=pathloss.RangeWarning):
        curves = {
            "baseline": pathloss.baseline(d),
            "urban-macro": pathloss.urban_macro(d, **f),
            "suburban-macro": pathloss.suburban_macro(d, **f),
            "urban-micro": pathloss.urban_micro(d, **f, los=False),
            "urban-micro, in sight": pathloss.urban_micro(d, **f, los=True),
            "rural": pathloss.rural(d, **f, los=False),
            "rural, in sight": pathloss.rural(d, **f, los=True),
            "walfisch-ikegami": pathloss.walfisch_ikegami(d, **f, los=False),
            "type-d": pathloss.type_d(d, **f),
            "free-space": pathloss.free_space(d, **f),
        }
    for name, loss in curves.items():
        ax.semilogx(d.magnitude, loss.magnitude, label=name)
    ax.set(xlabel="distance, m", ylabel="path loss at 2.5 GHz, dB", ylim=(60, 180))
    figure.legend(loc="outside right upper")
    save(figure, "large-scale-path-loss")


def draw_cells(ax, layout, title):
    corners = np.exp(1j * np.pi / 3 * np.arange(7)) * layout.site_distance / np.sqrt(3)
    for number, (east, north) in enumerate(layout.site_position):
        ax.plot(east + corners.real, north + corners.imag, color="0.5", linewidth=0.8)
        for border in np.exp(1j * (layout.bearing[number] + np.pi / 3)) * layout.site_distance / 2:
            ax.plot([east, east + border.real], [north, north + border.imag], ":", color="0.7")
        ax.plot(east, north, "k^")
        ax.annotate(str(number), (east, north), (-14, 4), textcoords="offset points")
    ax.set(title=title, aspect="equal", xlabel="east, m")


def layouts():
    figure, axes = plt.subplots(1, 3, figsize=(12, 4.2), layout="constrained")
    draw_cells(axes[0], channel.hexagonal_layout(Q(1.5, "km")), "19 sites")
    ten = channel.hexagonal_layout(Q(1.5, "km"), sites=10, wrap_around=False)
    draw_cells(axes[1], ten, "10 sites")
    draw_cells(axes[2], ten, "handover trajectories")
    for number, style in ((1, "-"), (2, "-"), (3, "--")):
        route = channel.handover_trajectory(ten, number)
        (line,) = axes[2].plot(*route.waypoints.T, style, label=f"trajectory {number}")
        tail, head = route.position(route.length * np.array([0.15, 0.25]))
        arrow = {"arrowstyle": "-|>", "color": line.get_color()}
        axes[2].annotate("", head, tail, arrowprops=arrow)
    axes[2].set(xlim=(-200, 1500), ylim=(-450, 1200))
    axes[2].legend(loc="lower right")
    axes[0].set(ylabel="north, m")
    save(figure, "large-scale-layouts")

    figure, axes = plt.subplots(1, 3, figsize=(12, 4.2), layout="constrained")
    for ax, kind in zip(axes, ["above-rooftop", "below-rooftop", "manhattan"], strict=True):
        drop = channel.relays.deploy(kind, users_per_sector=60, seed=1)
        layout = drop.cells.layout
        if kind == "manhattan":
            ax.plot(*drop.bs_ms.position.T, ".", color="0.8", markersize=2)
            ax.plot(*layout.site_position.T, "k^")
            ax.set(title=kind, aspect="equal", xlabel="east, m")
        else:
            draw_cells(ax, layout, kind)
        ax.plot(*drop.position.T, ".", label="relays")
        ax.plot(*drop.position[drop.parent == 0].T, "o", label="of sector 0")
        ax.set(xlim=(-1150, 1150), ylim=(-1150, 1150))
    axes[0].set(ylabel="north, m")
    axes[0].legend(loc="lower left")
    save(figure, "large-scale-relays")


if __name__ == "__main__":
    plt.switch_backend("agg")
    FIGURES.mkdir(parents=True, exist_ok=True)
    for part in (path_losses, layouts, shadowing, baseline, calibration):
        part()
