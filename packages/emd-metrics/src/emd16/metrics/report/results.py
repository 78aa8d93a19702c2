"""Summaries, comparisons and the EMD's Table 63 as tables."""

from collections.abc import Iterable, Mapping
from typing import Any

from emd16.metrics.dataset import DIRECTIONS
from emd16.metrics.report.tables import Cell, Number, Table
from emd16.metrics.summary import headline

Entries = Mapping[str, Mapping[str, Any]]

_ABSENT = "not available"
_INTERVALS = "Each range is a 95 % interval."
_SHARES = ("outage", "_rate", "loss", "overhead", "coverage", "share")
_NAMES = (("table-headline", "Headline metrics"), ("table-metrics", "Every metric"))

# A name with {} has a row for each direction.
_TABLE_63 = {
    "{}.peak_rate": "Peak data rate",
    "{}.data_latency": "Maximum data latency",
    "transition_latency": "State transition latency",
    "intra_frequency_interruption": "Maximum intra-frequency handover interruption time",
    "inter_frequency_interruption": "Maximum inter-frequency handover interruption time",
    "{}.user_throughput": "Average user throughput",
    "{}.edge_throughput": "Cell edge user throughput",
    "{}.sector_throughput": "Sector throughput",
    "{}.voip_capacity": "VoIP capacity",
    "mbs_500m": "MBS spectral efficiency, sites 0.5 km apart",
    "mbs_1500m": "MBS spectral efficiency, sites 1.5 km apart",
    "{}.layer1_overhead": "Estimated layer 1 overhead",
    "{}.layer2_overhead": "Estimated layer 2 overhead",
}


def evaluation_table(rows: Entries, duplex: str) -> Table:
    """The EMD's Table 63 (section 15) for one duplex mode.

    `rows` maps a name, such as "dl.peak_rate", to the entries "reference", "proposal" and their
    "ratio". What it lacks is shown as not available.
    """
    lines: list[list[Cell]] = []
    for pattern, title in _TABLE_63.items():
        for direction in DIRECTIONS if "{}" in pattern else [""]:
            name = pattern.format(direction)
            row = rows.get(name, {})
            known = [row[system] for system in ("proposal", "reference") if system in row]
            scale, unit = _shown(name, known[0]["unit"]) if known else (1, "")
            values = [
                Number.of(row[system], scale) if system in row else _ABSENT
                for system in ("proposal", "reference")
            ]
            label = f"{title}, {direction.upper()}" if direction else title
            lines.append([label + f" ({unit})" * bool(unit), *values, _change(row, _ABSENT)])
    notes = (
        f"{_INTERVALS} The gain is the proposal over the reference, less 1; for latency, "
        "interruption and overhead, less is better. It has no value where either figure is 0.",
    )
    header = ("Performance metric", "Proposal", "802.16e reference", "Gain (%)")
    title = f"Evaluation report (Table 63), {duplex.upper()}"
    return Table(f"table63-{duplex}", title, header, lines, notes)


def summary_table(summary: Entries, *, everything: bool = False) -> Table:
    """The headline metrics of a summary or, by their names, all of them."""
    rows: list[list[Cell]] = []
    for name, label in _chosen(summary, everything):
        scale, unit = _shown(name, summary[name]["unit"], summary[name]["value"])
        rows.append([label, Number.of(summary[name], scale), unit])
    return Table(*_NAMES[everything], ("Metric", "Value", "Unit"), rows, [_INTERVALS])


def comparison_table(comparison: Entries, *, everything: bool = False) -> Table:
    """As `summary_table`, for what `emd16.metrics.compare` returns."""
    rows: list[list[Cell]] = []
    for name, label in _chosen(comparison, everything):
        row = comparison[name]
        scale, unit = _shown(name, row["a"]["unit"], max(row["a"]["value"], row["b"]["value"]))
        a, b = Number.of(row["a"], scale), Number.of(row["b"], scale)
        difference = Number.of(row["difference"], scale, signed=True)
        rows.append([label + f" ({unit})" * bool(unit), a, b, difference, _change(row, "")])
    return Table(
        *_NAMES[everything], ("Metric", "A", "B", "B - A", "Change (%)"), rows, [_INTERVALS]
    )


def capacity_table(summary: Entries) -> Table:
    """The summary of a capacity search, with a row for each direction and one for both."""
    titles = {f"{direction}.": title for direction, title in DIRECTIONS.items()} | {"": "Two-way"}
    rows: list[list[Cell]] = [
        [title, *(Number.of(summary[prefix + name]) for name in ("capacity", "users_per_sector"))]
        for prefix, title in titles.items()
        if f"{prefix}capacity" in summary
    ]
    header = ("Capacity (95 % interval)", "Users/MHz/sector", "Users in a sector")
    return Table("table-capacity", "Capacity at 2 % outage", header, rows)


def _chosen(entries: Entries, everything: bool) -> Iterable[tuple[str, str]]:
    return [(name, name) for name in entries] if everything else headline(entries)


def _change(row: Mapping[str, Any], otherwise: str) -> Cell:
    return Number.of(row["ratio"], 100, -100, signed=True) if "ratio" in row else otherwise


def _shown(name: str, unit: str, size: float = 0) -> tuple[float, str]:
    """What to multiply a metric by, and the unit that it then has."""
    if unit == "bit/s":
        return (1e-6, "Mbit/s") if size >= 1e6 else (1e-3, "kbit/s")
    if unit in ("", "1"):
        return (100, "%") if name.endswith(_SHARES) else (1, "")
    return {"s": (1e3, "ms"), "1/MHz": (1, "users/MHz/sector")}.get(unit, (1, unit))
