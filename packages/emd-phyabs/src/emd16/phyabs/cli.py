"""The `emd-phyabs` command. Each subcommand imports what it needs, so that help is instant."""

import math
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from io import BytesIO
from itertools import count, product
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer
from rich.console import Console
from rich.progress import track
from rich.table import Table

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes

app = typer.Typer(
    help="Check the 802.16m EMD's PHY abstraction against a bit-level 802.16e link.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

_Item = TypeVar("_Item")
_PICTURES = (".png", ".pdf", ".svg")
_PROFILES = ("ped-b", "veh-a")
_RECEIVERS = ("mrc", "alamouti", "mmse")


def _simulation(description: str, default: str, **limits: Any) -> Any:
    return typer.Option(
        help=description, show_default=default, rich_help_panel="Simulated link", **limits
    )


_BlockBytes = Annotated[
    int | None, typer.Option(help="Information in a block.", show_default="the MCS's largest")
]
_Results = Annotated[
    Path | None,
    typer.Option(
        help="Your own link results in place of a simulation: a CSV file with the columns "
        "blocks, errors, sinr_db_1, sinr_db_2... and optionally channel."
    ),
]
_Curves = Annotated[str, typer.Option(help="AWGN curves: ctc, table-29 or a CSV file.")]
_Force = Annotated[bool, typer.Option("--force", help="Overwrite existing files.")]
_Profiles = Annotated[
    list[str] | None, _simulation("flat, ped-a, ped-b or veh-a; repeatable.", ", ".join(_PROFILES))
]
_Receivers = Annotated[
    list[str] | None, _simulation("mrc, alamouti, mmse or ml; repeatable.", ", ".join(_RECEIVERS))
]
_Rx = Annotated[int | None, _simulation("Receive antennas.", "2", min=1)]
_Channels = Annotated[int | None, _simulation("Draws for each profile and receiver.", "10", min=1)]
_Blocks = Annotated[int | None, _simulation("The most blocks at one SNR.", "1000", min=100)]


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import PackageNotFoundError, version

        found = "unknown"
        for name in ("emd16", "emd-phyabs"):  # the former holds all six packages
            with suppress(PackageNotFoundError):
                found = version(name)
        typer.echo(f"emd-phyabs {found}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


@app.command()
def validate(
    mcs: Annotated[str, typer.Option(help="Such as 16qam-1/2.")],
    method: Annotated[str, typer.Option(help="rbir, mmib or eesm.")] = "rbir",
    beta: Annotated[
        float | None, typer.Option(help="EESM's, linear.", show_default="the calibrated one")
    ] = None,
    block_bytes: _BlockBytes = None,
    results: _Results = None,
    curves: _Curves = "ctc",
    out: Annotated[
        Path | None, typer.Option(help="The plot: .png, .pdf or .svg.", show_default="a new name")
    ] = None,
    force: _Force = False,
    profile: _Profiles = None,
    receiver: _Receivers = None,
    rx: _Rx = None,
    ml_model: Annotated[
        str | None,
        _simulation(
            "bit-information, symbol-information, printed-mmib or printed-rbir.", "bit-information"
        ),
    ] = None,
    transmissions: Annotated[int | None, _simulation("Of every block.", "1", min=1)] = None,
    harq: Annotated[str | None, _simulation("chase or ir.", "chase")] = None,
    channels: _Channels = None,
    blocks: _Blocks = None,
    seed: Annotated[int | None, _simulation("Of channels, data and noise.", "2", min=0)] = None,
) -> None:
    """Plot measured BLER against effective SINR, and give the error in dB at 10 % BLER."""
    with _bad_input():
        from emd16.phyabs.curves import load_curves
        from emd16.phyabs.mapping import resolve
        from emd16.phyabs.schemes import parse_mcs
        from emd16.phyabs.validation import compare
        from emd16.phyabs.validation.plots import plot_comparison

        scheme, reference = parse_mcs(mcs), load_curves(curves)
        method = resolve(method, scheme, beta)[0]
        out = out or _unused(f"validate-{scheme.name.replace('/', '_')}-{method}", [".png"])
        out = _checked_output(out, _PICTURES, force)
        if harq is not None and transmissions in (None, 1):
            raise ValueError("--harq needs --transmissions 2 or more")
        options: dict[str, Any] = {"rx": rx, "channels": channels, "blocks": blocks, "seed": seed}
        options |= {"transmissions": transmissions, "harq": harq}
        # The default seed is not that of `calibrate`, so the betas meet channels new to them.
        source = _Source(results, profile, receiver, ml_model, options, default_seed=2)
        cases = source.cases(scheme.name, block_bytes)

        if len(cases) > 1:
            cases["all"] = _joined(cases)
        table = _table("Channels", "Count", "Mean error, dB", "RMS error, dB", "Worst, dB")
        for name, case in cases.items():
            found = compare(case, method=method, beta=beta, curves=reference)
            worst = max(found.error.values, key=abs)
            figures = f"{float(found.mean_error):+.2f}", f"{float(found.rms_error):.2f}"
            table.add_row(name, str(found.sizes["channel"]), *figures, f"{worst:+.2f}")
        typer.echo(f"{method.upper()} for {scheme} in blocks of {found.block_bytes} bytes")
        Console(markup=False).print(table)
        typer.echo(
            f"Error at 10 % BLER: {float(found.rms_error):.2f} dB rms. Positive is optimistic."
        )
        _write(out, _picture(plot_comparison(found), out), force)


@app.command()
def calibrate(
    mcs: Annotated[
        list[str] | None,
        typer.Option(help="Such as 16qam-1/2; repeatable.", show_default="all 27 shipped ones"),
    ] = None,
    block_bytes: _BlockBytes = None,
    results: _Results = None,
    curves: _Curves = "ctc",
    out: Annotated[Path | None, typer.Option(help="A CSV file for the betas.")] = None,
    force: _Force = False,
    profile: _Profiles = None,
    receiver: _Receivers = None,
    rx: _Rx = None,
    channels: _Channels = None,
    blocks: _Blocks = None,
    seed: Annotated[int | None, _simulation("Of channels, data and noise.", "1", min=0)] = None,
) -> None:
    """Fit EESM's beta. The defaults make the shipped betas."""
    with _bad_input():
        from emd16.phyabs.csvfile import read_table
        from emd16.phyabs.curves import load_curves
        from emd16.phyabs.link.reference import SCHEMES
        from emd16.phyabs.schemes import parse_mcs
        from emd16.phyabs.validation import compare, fit_beta
        from emd16.phyabs.validation.resultfile import names_schemes

        if results and not mcs:
            raise ValueError("--results needs --mcs, the scheme that was sent")
        schemes, reference = dict.fromkeys(map(parse_mcs, mcs or SCHEMES)), load_curves(curves)
        if results and len(schemes) > 1 and not names_schemes(read_table(results, ["blocks"])):
            raise ValueError(f"{results} has no column mcs, so it can serve only one --mcs")
        inputs = [Path(path).expanduser().resolve() for path in (results, curves) if path]
        if out and out.expanduser().resolve() in inputs:
            raise ValueError(f"{out} is also an input; choose another --out")
        out = out and _checked_output(out, [".csv"], force)
        options = {"rx": rx, "channels": channels, "blocks": blocks, "seed": seed}
        source = _Source(results, profile, receiver, None, options, default_seed=1)
        table = _table("MCS", "Beta", "Beta, dB", "Bytes", "Channels", "RMS error, dB")
        lines = ["mcs,beta,beta_db,block_bytes,channels,rms_error_db"]
        for scheme in _progress(list(schemes), "Calibrating"):
            measured = _joined(source.cases(scheme.name, block_bytes))
            beta = fit_beta(measured, curves=reference)
            found = compare(measured, method="eesm", beta=beta, curves=reference)
            row = [scheme.name, f"{beta:.3f}", f"{10 * math.log10(beta):.2f}"]
            row += [str(found.block_bytes), str(found.error.size), f"{float(found.rms_error):.2f}"]
            table.add_row(*row)
            lines.append(",".join(row))
        Console(markup=False).print(table)
        if out:
            _write(out, "".join(f"{line}\n" for line in lines).encode(), force)


@app.command("curves")
def make_curves(
    mcs: Annotated[
        list[str] | None,
        typer.Option(help="Such as 16qam-1/2; repeatable.", show_default="all 27 shipped ones"),
    ] = None,
    block_bytes: Annotated[
        list[int] | None,
        typer.Option(help="Information in a block; repeatable.", show_default="all 17 sizes"),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            help="The CSV file. The settings (.json) and a plot (.png) go beside it.",
            show_default="a new name",
        ),
    ] = None,
    force: _Force = False,
    target_errors: Annotated[int, typer.Option(help="Errors that end a point.", min=1)] = 400,
    blocks: Annotated[
        int | None,
        typer.Option(
            help="The most blocks at a point.", show_default="30000, or 9.6 Mbit if less", min=1
        ),
    ] = None,
    lowest_bler: Annotated[float, typer.Option(help="The BLER that ends a curve.")] = 0.002,
    iterations: Annotated[int, typer.Option(help="The decoder's most.", min=1)] = 8,
    seed: Annotated[int, typer.Option(help="Of data and noise.", min=0)] = 1,
) -> None:
    """Measure and plot AWGN curves. The defaults make the shipped ones, in several minutes."""
    with _bad_input():
        from emd16.phyabs.link import reference
        from emd16.phyabs.link.chain import Chain
        from emd16.phyabs.schemes import BLOCK_BYTES, parse_mcs
        from emd16.phyabs.validation.plots import plot_curves

        schemes = dict.fromkeys(map(parse_mcs, mcs or reference.SCHEMES))
        pairs = product(schemes, dict.fromkeys(block_bytes or BLOCK_BYTES))
        chains = [Chain(scheme, size, iterations=iterations) for scheme, size in pairs]
        effort = reference.Effort(target_errors, lowest_bler=lowest_bler)
        if blocks is not None:
            effort = replace(effort, blocks=blocks, information_bits=None)
        out = out or _unused("awgn_curves", [".csv", ".json", ".png"])
        out = _checked_output(out, [".csv"], force)
        record, plot = (_checked_output(out.with_suffix(s), [s], force) for s in (".json", ".png"))

        measured = [reference.awgn_curve(c, effort, seed) for c in _progress(chains, "Measuring")]
        table = _table("MCS", "Bytes", "Es/N0 at 10 %, dB", "At 1 %, dB")
        for curve in measured:
            needed = [reference.snr_at(curve, bler) for bler in (0.1, 0.01)]
            cells = ["not reached" if snr_db is None else f"{snr_db:.2f}" for snr_db in needed]
            table.add_row(curve.mcs, str(curve.block_bytes), *cells)
        Console(markup=False).print(table)
        _write(out, reference.curves_csv(measured).encode(), force)
        _write(record, reference.settings_json(effort, iterations, seed).encode(), force)
        _write(plot, _picture(plot_curves(measured), plot), force)


@dataclass(frozen=True)
class _Source:
    """Where link results come from. An option is None unless the user gave it."""

    file: Path | None
    profiles: list[str] | None
    receivers: list[str] | None
    ml_model: str | None
    options: dict[str, Any]
    default_seed: int

    def cases(self, mcs: str, block_bytes: int | None) -> "dict[str, xr.Dataset]":
        """The file's link results, or simulated ones for each profile and receiver."""
        import numpy as np

        from emd16.phyabs._names import choose
        from emd16.phyabs.link.detectors import DETECTORS
        from emd16.phyabs.link.fading import PROFILES
        from emd16.phyabs.ml import ML_MODELS
        from emd16.phyabs.validation import measure, read_results

        given = {name: value for name, value in self.options.items() if value is not None}
        if self.file:
            lists = {
                "profile": self.profiles,
                "receiver": self.receivers,
                "ml-model": self.ml_model,
            }
            if idle := [*given, *(name for name, value in lists.items() if value)]:
                raise ValueError(f"--{idle[0]} sets up a simulation, and --results replaces that")
            return {self.file.name: read_results(self.file, mcs=mcs, block_bytes=block_bytes)}

        profiles = [choose(name, PROFILES, "profile") for name in self.profiles or _PROFILES]
        receivers = [choose(name, DETECTORS, "receiver") for name in self.receivers or _RECEIVERS]
        if not self.receivers and given.get("rx") == 1:
            receivers.remove("mmse")
        if self.ml_model and "ml" not in receivers:
            raise ValueError("--ml-model needs --receiver ml")
        model = choose(self.ml_model or ML_MODELS[0], ML_MODELS, "ML model")
        seed = given.pop("seed", self.default_seed)
        cases = {}
        for profile, receiver in product(profiles, receivers):
            name = f"{profile}, {receiver}"
            case = measure(
                mcs,
                block_bytes=block_bytes,
                profile=profile,
                receiver=receiver,
                seed=np.random.SeedSequence(seed, spawn_key=tuple(name.encode())),
                **given,
            )
            cases[name] = case.sel(ml_model=model, drop=True) if receiver == "ml" else case
        return cases


def _joined(cases: "dict[str, xr.Dataset]") -> "xr.Dataset":
    import xarray as xr

    relabelled = [
        case.assign_coords(channel=("point", [f"{name} {label}" for label in case.channel.values]))
        for name, case in cases.items()
    ]
    return xr.concat(relabelled, "point")


@contextmanager
def _bad_input() -> Iterator[None]:
    try:
        yield
    except (ValueError, OSError) as error:
        typer.echo(f"Error: {error}", err=True)
        raise typer.Exit(2) from None


def _unused(stem: str, suffixes: Sequence[str]) -> Path:
    """A file in the working folder whose name is free with each of the suffixes."""
    stems = (stem if number == 1 else f"{stem}-{number}" for number in count(1))
    free = next(s for s in stems if not any(Path(s + suffix).exists() for suffix in suffixes))
    return Path(free + suffixes[0])


def _checked_output(path: Path, suffixes: Sequence[str], force: bool) -> Path:
    """Refuse, before any work is done, a file that could not be written afterwards."""
    path = path.expanduser()
    if path.is_dir() or path.suffix.lower() not in suffixes:
        raise ValueError(f"--out must be a file that ends in {' or '.join(suffixes)}, got {path}")
    if path.exists() and not force:
        raise ValueError(f"{path} exists; choose another --out, or overwrite it with --force")
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not folder.is_dir() or not os.access(path if path.exists() else folder, os.W_OK):
        raise ValueError(f"cannot write {path}; choose another --out")
    return path


def _write(path: Path, content: bytes, force: bool) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb" if force else "xb") as file:
        file.write(content)
    typer.echo(f"Wrote {path}")


def _picture(axes: "Axes", path: Path) -> bytes:
    buffer = BytesIO()
    axes.figure.savefig(buffer, format=path.suffix[1:].lower(), dpi=130)  # type: ignore[union-attr]
    return buffer.getvalue()


def _table(first: str, *figures: str) -> Table:
    table = Table(first, box=None, pad_edge=False)
    for heading in figures:
        table.add_column(heading, justify="right")
    return table


def _progress(items: Sequence[_Item], description: str) -> Iterable[_Item]:
    console = Console(stderr=True)
    return track(
        items, description, console=console, transient=True, disable=not console.is_terminal
    )
