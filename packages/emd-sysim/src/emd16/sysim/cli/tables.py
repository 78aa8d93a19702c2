"""Print metrics with their units and intervals."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import typer

from emd16.sysim.display import decimals, readable_unit


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]], align: str) -> None:
    """Print columns, each aligned by a "<" or ">" of `align`. No cell is ever cut or wrapped."""
    lines = [header, *rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for number, line in enumerate(lines):
        cells = (f"{cell:{a}{w}}" for cell, a, w in zip(line, align, widths, strict=True))
        typer.secho("  ".join(cells).rstrip(), bold=number == 0)


def print_summary(summary: Mapping[str, Any], headline: Iterable[tuple[str, str]]) -> None:
    """Print the `headline` metrics, as (name, label), of a summary."""
    rows = []
    for name, label in headline:
        entry = summary[name]
        scale, unit = readable_unit(name, entry["unit"], entry["value"])
        places = max(decimals(entry["value"] / scale), _width_decimals(entry, scale))
        value = f"{entry['value'] / scale:.{places}f}"
        rows.append((label, value, unit, _interval(entry, scale, f".{places}f")))
    print_table(("Metric", "Value", "Unit", "95 % interval"), rows, "<><<")


def print_comparison(comparison: Mapping[str, Any], headline: Iterable[tuple[str, str]]) -> None:
    """Print the `headline` metrics of a comparison, starring the differences that are sure."""
    rows = []
    for name, label in headline:
        a, b, difference = (comparison[name][part] for part in ("a", "b", "difference"))
        size = max(abs(a["value"]), abs(b["value"]))
        scale, unit = readable_unit(name, a["unit"], size)
        places = decimals(size / scale)
        signed = f"+.{max(places, _width_decimals(difference, scale))}f"
        low, high = difference["ci95"]
        sure = None not in (low, high) and (low > 0 or high < 0)
        ratio = comparison[name].get("ratio") if unit not in ("", "%") else None
        rows.append(
            (
                label,
                *(f"{entry['value'] / scale:.{places}f}" for entry in (a, b)),
                f"{difference['value'] / scale:{signed}}",
                unit,
                _interval(difference, scale, signed) + " *" * sure,
                f"{100 * (ratio['value'] - 1):+.1f} %" if ratio else "",
            )
        )
    print_table(("Metric", "A", "B", "B - A", "Unit", "95 % interval", "Change"), rows, "<>>><<>")
    typer.echo("* The interval excludes zero.")


def _interval(entry: Mapping[str, Any], scale: float, style: str) -> str:
    if None in entry["ci95"]:
        return "none"
    return " to ".join(f"{end / scale:{style}}" for end in entry["ci95"])


def _width_decimals(entry: Mapping[str, Any], scale: float) -> int:
    """Enough decimals for the ends of an interval to differ."""
    low, high = entry["ci95"]
    return 0 if None in (low, high) else min(decimals((high - low) / scale, digits=1), 4)
