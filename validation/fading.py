"""Draw generated fading against theory, and print the tables of docs/validation/fading.md."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pint
from scipy.special import j0

from emd16 import channel
from emd16.channel import fading

Q = pint.get_application_registry().Quantity

FIGURES = Path(__file__).parents[1] / "docs" / "figures"
LINKS = 10_000
DOPPLER = 69.49  # Hz, at 30 km/h
FRAME = 5e-3
PROFILES = [fading.get_profile(name) for name in fading.profile_names() if name != "awgn"]
MARKS = {"exact": "C0o", "rays": "C1x", "shared": "C2+"}
OFFSETS = np.array([0.0447, 0.1413, 0.2492, 0.3715, 0.5129, 0.6797, 0.8844, 1.1481, 1.5195, 2.1551])
OFFSETS = np.r_[OFFSETS, -OFFSETS]  # Table 64


def generators(profile):
    return ["exact"] if profile.aoa is None else ["exact", "rays"]


def taps(profile, time=0.0, links=LINKS, **options):
    options = {"speed": Q(30, "km/h"), "seed": 11} | options
    return channel.impulse_response(profile, time=Q(time, "s"), links=links, **options).values


def spread(values, weights):
    return np.sqrt(np.cov(values, aweights=weights, ddof=0))


def save(figure, name):
    figure.savefig(FIGURES / f"fading-{name}.png", dpi=70)
    plt.close(figure)


def panels(title, xlabel, ylabel):
    figure, axes = plt.subplots(5, 5, figsize=(13, 10), layout="constrained")
    figure.suptitle(title)
    figure.supxlabel(xlabel)
    figure.supylabel(ylabel)
    for axis, profile in zip(axes.flat, PROFILES, strict=False):
        axis.set_title(profile.name, fontsize=10)
    for axis in axes.flat[len(PROFILES) :]:
        axis.set_axis_off()
    keys = [plt.Line2D([], [], color="k")]
    keys += [plt.Line2D([], [], c=m[:2], marker=m[2], ls="") for m in list(MARKS.values())[:2]]
    axes.flat[-1].legend(keys, ["theory", "exact", "rays"], loc="center")
    return figure, axes.flat


def angle_spread(profile, generator, end):
    """From the correlation r of antennas half a wavelength apart, r = E[exp(j pi sin(angle))].

    Returns sqrt(-2 ln |r|) / pi in degrees, measured and expected: near the rms angle spread where
    that is narrow. The expected value sums the Laplacian's integral, or Table 64's rays.
    """
    means, width = (profile.aod, profile.asd) if end == "tx" else (profile.aoa, profile.asa)
    h = taps(profile, generator=generator, **{end: fading.AntennaArray(2, 0.5)})
    h = h.reshape(LINKS, 2, -1)
    measured = np.sum(h[:, 1] * h[:, 0].conj()) / np.sqrt(np.sum(abs(h) ** 2, (0, 2)).prod())
    quantiles = -np.log((np.arange(4000) + 0.5) / 4000) / np.sqrt(2)
    offsets = OFFSETS if generator == "rays" else np.r_[quantiles, -quantiles]
    scattered = np.exp(1j * np.pi * np.sin(means[:, None] + width * offsets)).mean(1)
    expected = scattered @ (profile.power - profile.direct)
    expected += np.exp(1j * np.pi * np.sin(means)) @ profile.direct
    return [np.degrees(np.sqrt(-2 * np.log(abs(r))) / np.pi) for r in (measured, expected)]


def k_factor(profile, generator):
    h = taps(profile, [0, 1e4], speed=None, doppler=Q(2, "Hz"), generator=generator)[:, 0, 0]
    fixed = np.sum(h[:, 0] * h[:, 1].conj()).real
    direct = profile.direct.sum()
    return 10 * np.log10([2 * fixed / np.sum(abs(h[:, 0] - h[:, 1]) ** 2), direct / (1 - direct)])


def every_profile():
    delays, delay_axes = panels("Power delay profiles", "Delay, ns", "Power, dB")
    bands, band_axes = panels("Frequency correlation", "Separation, MHz", "Size of correlation")
    tones, lags = np.linspace(0, 10e6, 201), np.linspace(0, 3, 13)
    print("| Profile | Generator | rms delay, ns | Spread at BS | Spread at MS | K, dB |", end="")
    print(" Frequency | Time |\n" + "|---" * 8 + "|")
    for profile, delay_axis, band_axis in zip(PROFILES, delay_axes, band_axes, strict=False):
        nanoseconds = profile.delay * 1e9
        turn = np.exp(-2j * np.pi * np.outer(profile.delay, tones))
        delay_axis.vlines(nanoseconds, -50, 10 * np.log10(profile.power), "k", lw=0.8)
        band_axis.plot(tones / 1e6, abs(profile.power @ turn), "k", lw=0.8)
        band_axis.set_ylim(0, 1.05)
        for generator in generators(profile):
            h = taps(profile, lags / DOPPLER, generator=generator)[:, 0, 0]
            power = np.mean(abs(h[:, 0]) ** 2, 0)
            in_time = np.sum(h * h[:, :1].conj(), (0, 2)) / LINKS
            response = h[:, 0] @ turn[:, ::10]
            in_band = np.mean(response * response[:, :1].conj(), 0)
            style = {"ms": 4, "mfc": "none"}
            delay_axis.plot(nanoseconds, 10 * np.log10(power), MARKS[generator], **style)
            band_axis.plot(tones[::10] / 1e6, abs(in_band), MARKS[generator], **style)
            pairs = [
                [spread(nanoseconds, weights) for weights in (power, profile.power)],
                *(
                    None if profile.aoa is None else angle_spread(profile, generator, end)
                    for end in ("tx", "rx")
                ),
                k_factor(profile, generator) if profile.direct.any() else None,
            ]
            cells = ["" if pair is None else "{:.1f} ({:.1f})".format(*pair) for pair in pairs]
            cells.append(f"{abs(in_band - profile.power @ turn[:, ::10]).max():.3f}")
            cells.append(f"{abs(in_time - j0(2 * np.pi * lags)).max():.3f}")
            print(f"| `{profile.name}` | {generator} | {' | '.join(cells)} |")
    save(delays, "delay-profiles")
    save(bands, "frequency-correlation")


def network(generator, doppler, seed=1):
    """The baseline's 570 users and 57 sectors, all in Pedestrian B."""
    kind, serving = np.zeros((570, 57), int), np.arange(570) // 10
    links = fading.LinkFading(
        [fading.LinkKind(fading.get_profile("ped-b"), doppler)],
        kind,
        fading.LinkEnds(fading.AntennaArray(2, 4), fading.AntennaArray(2, 0.5)),
        np.linspace(-4.6e6, 4.6e6, 48),
        FRAME,
        azimuth=np.zeros(kind.shape),
        serving=serving,
        seed=seed,
        generator=generator,
    )

    def step(frame, which):
        h, rows = links.response(frame, np.asarray(which, np.int32))
        return (h[rows, :, :, 0] + 1j * h[rows, :, :, 1]).reshape(len(rows), -1)

    return step


def doppler_and_antennas():
    figure, axes = plt.subplots(2, 2, figsize=(11, 8), layout="constrained")
    time, antennas, fades, meeting = axes.flat
    fine, lags = np.linspace(0, 3, 300), np.linspace(0, 3, 31)
    shifts = np.linspace(-1, 1, 2001)
    bell = 1 - 1.72 * shifts**2 + 0.785 * shifts**4
    time.plot(fine, j0(2 * np.pi * fine), "k", label="Jakes")
    time.plot(
        fine, np.cos(2 * np.pi * np.outer(fine, shifts)) @ bell / bell.sum(), "k--", label="bell"
    )
    for generator, spectrum in (("exact", "jakes"), ("rays", "jakes"), ("exact", "bell")):
        h = taps("urban-macro", lags / DOPPLER, 3000, generator=generator, spectrum=spectrum)
        measured = np.sum(h * h[..., :1, :].conj(), (0, 1, 2, 4)).real / 3000
        label = generator if spectrum == "jakes" else None
        time.plot(lags, measured, MARKS[generator], mfc="none", label=label)
    step, frames, some = network("shared", 6.95), np.arange(0, 87, 3), np.arange(0, 32490, 11)
    measured = [np.mean(step(frame, some) * step(0, some).conj()).real for frame in frames]
    time.plot(frames * FRAME * 6.95, measured, MARKS["shared"], label="shared")
    time.set(xlabel="Lag, cycles of the largest Doppler shift", ylabel="Autocorrelation")

    zero, three = Q(0, "deg"), Q(3, "deg")
    cluster = fading.custom_profile(Q(0, "s"), Q(0, "dB"), aod=zero, asd=three, aoa=zero, asa=three)
    angles = np.arange(0, 91, 2.0)
    integral = [
        abs(fading.spatial_correlation(2, spacing=4, angle=Q(a, "deg"), angle_spread=three)[1, 0])
        for a in angles
    ]
    rays = np.exp(8j * np.pi * np.sin(np.radians(angles[:, None] + 3 * OFFSETS))).mean(1)
    antennas.plot(angles, integral, "k", label="integral")
    antennas.plot(angles, abs(rays), "k--", label="20 rays")
    for generator in ("exact", "rays"):
        pairs = [
            taps(cluster, tx=2, azimuth=Q(a, "deg"), generator=generator, seed=int(a)).reshape(
                -1, 2
            )
            for a in angles[::3]
        ]
        measured = [abs(np.corrcoef(pair.T)[1, 0]) for pair in pairs]
        antennas.plot(angles[::3], measured, MARKS[generator], mfc="none", label=generator)
    antennas.set(xlabel="Azimuth, degrees", ylabel="Correlation at 4 wavelengths, 3 degree spread")

    levels = np.arange(-35, 11, 3)
    fades.semilogy(levels, 1 - np.exp(-(10 ** (levels / 10))), "k", label="Rayleigh")
    served = np.arange(570) * 57 + np.arange(570) // 10
    print(
        "\n| Generator | Links | Correlation of H, rms (largest) | Of power |\n" + "|---" * 4 + "|"
    )
    for generator in ("exact", "shared"):
        step = network(generator, 6.95)
        decibels = 20 * np.log10(abs(step(0, some)))
        below = [np.mean(decibels < level) for level in levels]
        fades.semilogy(levels, below, MARKS[generator], mfc="none", label=generator)
        for name, links in (("one scheduler's 10", served[:10]), ("one user's 57", np.arange(57))):
            h = np.hstack([step(frame, links) for frame in range(0, 2000, 8)])
            apart = np.triu_indices(len(links), 1)
            sizes = [abs(np.corrcoef(x)[apart]) for x in (h, abs(h) ** 2)]
            cells = [f"{np.sqrt(np.mean(size**2)):.3f} ({size.max():.3f})" for size in sizes]
            print(f"| {generator} | {name} | {' | '.join(cells)} |")
        colour = MARKS[generator][:2]
        meeting.ecdf(sizes[0], color=colour, label=f"{generator}, H")
        meeting.ecdf(sizes[1], color=colour, ls="--", label=f"{generator}, power")
    fades.set(xlabel="Power on a tone, dB", ylabel="Share of the time below")
    meeting.set(xlabel="Correlation between two links of a user, over 10 s at 3 km/h")
    meeting.set_ylabel("Share of pairs below")
    for axis in axes.flat:
        axis.legend()
    save(figure, "statistics")


def example():
    h = channel.frequency_response(
        "veh-a",
        speed=Q(30, "km/h"),
        time=Q(np.arange(200) * 0.25, "ms"),
        frequency=Q(np.linspace(-5, 5, 200), "MHz"),
        seed=1,
    ).squeeze()
    figure, axis = plt.subplots(figsize=(8, 4), layout="constrained")
    mesh = axis.pcolormesh(h.time * 1e3, h.frequency / 1e6, 20 * np.log10(abs(h.T)), vmin=-25)
    figure.colorbar(mesh, label="Gain, dB")
    axis.set(xlabel="Time, ms", ylabel="From the carrier, MHz", title="Vehicular A at 30 km/h")
    save(figure, "response")


if __name__ == "__main__":
    plt.switch_backend("agg")
    FIGURES.mkdir(exist_ok=True)
    every_profile()
    doppler_and_antennas()
    example()
