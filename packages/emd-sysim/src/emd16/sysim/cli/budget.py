"""`emd-sysim budget`."""

import csv
import io
import math
import os
from typing import TYPE_CHECKING, Any

import typer

from emd16 import sysim
from emd16.sysim.cli import options, tables

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

# For the terminal: what to divide by, the unit that gives, and the decimals.
_SHOWN = {
    "area_coverage": (0.01, "%", 2),
    "rate": (1e3, "kbit/s", 1),
    "tx_antennas": (1, "", 0),
    "rx_antennas": (1, "", 0),
    "bandwidth": (1e3, "kHz", 1),
    "range": (1, "m", 0),
    "area": (1e6, "km^2", 3),
}


def command(
    scenario: options.ScenarioName, settings: options.Settings = None, out: options.Out = None
) -> None:
    """Print the link budget (Table 44) with range and area, and map SINR and rate coverage."""
    from emd16.metrics.coverage import coverage_over_drops
    from emd16.sysim.deployment import build_network
    from emd16.sysim.runs.identity import identify
    from emd16.sysim.runs.storage import Folder

    loaded = sysim.load_scenario(scenario, options.overrides(settings))
    table, fields = sysim.budget(loaded), sysim.coverage(loaded)
    targets = {"sinr": loaded.budget.target_sinr, "rate": loaded.budget.target_rate}
    shares = {
        f"{name}_coverage": coverage_over_drops(fields[name], target)
        for name, target in targets.items()
    }
    place = options.folder(out, scenario, "budget")
    folder = place if isinstance(place, Folder) else Folder(place)
    identity = identify(loaded) | {"command": "budget", "drops": loaded.drops}
    with folder.claimed(identity, resume=out is not None):
        folder.write_figures(_maps(fields, targets))
        folder.write("budget.csv", _as_csv(table).encode())
        folder.write_dataset("coverage.nc", fields)
        folder.write_json("coverage.json", shares)

    _print_setting(loaded)
    _print_budget(table)
    limit = table.isel(link=table["range"].argmin("link"))
    typer.echo(
        f"\nThe range is {float(limit['range']):.0f} m, set by {limit['link'].item()}; a cell's "
        f"corner is {build_network(loaded, 0).layout.cell_radius:.0f} m from its site.\n"
    )
    labels = ("Area with a downlink SINR of {:g~C}", "Area where a single user gets {:g~C}")
    tables.print_summary(
        shares, zip(shares, map(str.format, labels, targets.values()), strict=True)
    )
    typer.echo(f"\nThe table and the maps are in {os.fspath(folder)}")


def _print_setting(scenario: "sysim.Scenario") -> None:
    """The rows of Table 44 that describe the system."""
    channel, model = scenario.channel, scenario.channel.pathloss
    mix = ", ".join(
        f"{100 * entry.share:g} % {entry.profile if isinstance(entry.profile, str) else 'custom'}"
        f" at {entry.speed:g~C}"
        for entry in channel.mix
    )
    typer.echo(
        f"{scenario.frame.bandwidth:g~C} at {channel.carrier.to('GHz'):g~C}, antennas "
        f"{scenario.bs.height:g~C} and {scenario.ms.height:g~C} high, path loss {model}\n"
        f"Fading: {mix}\n"
    )


def _print_budget(table: "xr.Dataset") -> None:
    rows = [["", "Modulation and coding", "", *table["mcs"].values]]
    for name, item, label, unit in _rows(table):
        scale, unit, places = _SHOWN.get(name, (1, unit, 1))
        cells = (
            f"{value / scale:z.{places}f}" if math.isfinite(value) else "none"
            for value in table[name].values
        )
        rows.append([item, label, unit, *cells])
    links = table["link"].values
    tables.print_table(["", "Item", "Unit", *links], rows, "<<<" + ">" * len(links))


def _as_csv(table: "xr.Dataset") -> str:
    """A cell is empty where there is no interference."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["name", "item", "label", "unit", *table["link"].values])
    writer.writerow(["mcs", "", "Modulation and coding", "", *table["mcs"].values])
    for row in _rows(table):
        values = table[row[0]].values
        writer.writerow([*row, *(f"{v:.8g}" if math.isfinite(v) else "" for v in values)])
    return text.getvalue()


def _rows(table: "xr.Dataset") -> list[tuple[str, str, str, str]]:
    """Each numeric row's name, letter, label and unit."""
    return [("rate", "", "Rate sent", "bit/s")] + [
        (str(name), row.attrs["item"], row.attrs["long_name"], row.attrs["units"])
        for name, row in table.items()
    ]


def _maps(fields: "xr.Dataset", targets: dict[str, Any]) -> dict[str, "Figure"]:
    """Those of the first drop."""
    from emd16 import metrics

    first = fields.isel(drop_id=0)
    first["rate"] = (first["rate"] / 1e6).assign_attrs(first["rate"].attrs, units="Mbit/s")
    sites = fields[["site_x", "site_y"]].rename(site_x="x", site_y="y")
    return {
        f"{name}_map": metrics.plot_coverage_map(first[name], target, sites=sites)
        for name, target in targets.items()
    }
