"""A table of text and estimates, in which text stays text in every format."""

import csv
import io
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from emd16.metrics.report import latex

_FORMULA_STARTS = ("=", "+", "-", "@")
_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]")


class Departure(str):
    """Text that departs from the EMD's baseline, and is marked so."""


@dataclass(frozen=True)
class Number:
    """An estimate with its 95 % interval, whose ends are None where it has none.

    A `signed` one is a change, and is marked if its interval excludes zero.
    """

    value: float
    low: float | None = None
    high: float | None = None
    signed: bool = False

    @staticmethod
    def of(
        entry: Mapping[str, Any], scale: float = 1, offset: float = 0, *, signed: bool = False
    ) -> "Number":
        """An entry of a summary, times `scale`, plus `offset`."""
        low, high = (None if end is None else end * scale + offset for end in entry["ci95"])
        return Number(entry["value"] * scale + offset, low, high, signed)

    @property
    def sure(self) -> bool:
        """Whether this is a change whose interval excludes zero."""
        above, below = (self.low or 0) > 0, (self.high or 0) < 0
        return self.signed and (above or below)

    @property
    def text(self) -> str:
        """The value, to three digits."""
        return self._format(self.value)

    @property
    def interval(self) -> str:
        """In words; empty for an exact value."""
        if self.low is None:
            return "no interval" if self.high is None else f"at most {self._format(self.high)}"
        if self.high is None:
            return f"at least {self._format(self.low)}"
        if math.isclose(self.low, self.high, rel_tol=1e-9, abs_tol=1e-12):
            return ""
        return f"{self._format(self.low)} to {self._format(self.high)}"

    def __str__(self) -> str:
        return self.text + f" ({self.interval})" * bool(self.interval)

    def _format(self, number: float) -> str:
        spread = 0 if self.low is None or self.high is None else (self.high - self.low) / 2
        size = max(abs(self.value), spread)
        places = min(max(2 - math.floor(math.log10(size)), 0), 6) if size else 0
        return f"{number:{'+' if self.signed and number != 0 else ''}.{places}f}"


Cell = str | Number


@dataclass(frozen=True)
class Table:
    """Rows of text and `Number` under a header. `name` is the stem of its files."""

    name: str
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    notes: Sequence[str] = ()

    def __post_init__(self) -> None:
        if any(len(row) != len(self.header) for row in self.rows):
            raise ValueError(f"each row of {self.title!r} needs {len(self.header)} cells")

    @property
    def numeric(self) -> list[bool]:
        """For each column, whether it holds estimates."""
        return [
            any(isinstance(row[column], Number) for row in self.rows)
            for column in range(len(self.header))
        ]

    def plain(self) -> tuple[Sequence[str], list[list[str]], str]:
        """The header, the rows as text, and a "<" or ">" for each column's alignment."""
        rows = [[_one_line(cell) for cell in row] for row in self.rows]
        return self.header, rows, "".join("<>"[numeric] for numeric in self.numeric)

    def csv(self) -> str:
        """With three columns for each estimate, unrounded.

        Text that a spreadsheet would take for a formula gets a leading apostrophe.
        """
        buffer, numeric = io.StringIO(), self.numeric
        writer = csv.writer(buffer, lineterminator="\n")
        for row in (self.header, *self.rows):
            line: list[Any] = []
            for cell, triple in zip(row, numeric, strict=True):
                if isinstance(cell, Number):
                    line += [cell.value, cell.low, cell.high]
                elif not triple:
                    line.append(_inert(cell))
                elif row is self.header:
                    line += [_inert(f"{cell}{end}") for end in ("", " low", " high")]
                else:
                    line += [None] * 3
            writer.writerow(line)
        return buffer.getvalue()

    def latex(self) -> str:
        r"""For `\input`, with no package: a `table`, or several if a page would not hold it."""
        rows = [list(map(_latex_cell, row)) for row in (self.header, *self.rows)]
        notes = list(map(_one_line, self.notes))
        return latex.table(_one_line(self.title), rows, self.numeric, notes)


def _one_line(cell: Cell) -> str:
    return _CONTROLS.sub(" ", str(cell)) + " [departure]" * isinstance(cell, Departure)


def _inert(text: str) -> str:
    line = _one_line(text)
    return f"'{line}" if line.lstrip().startswith(_FORMULA_STARTS) else line


def _latex_cell(cell: Cell) -> latex.Cell:
    if isinstance(cell, Number):
        return latex.Figures(cell.text, cell.interval, cell.sure)
    return _one_line(cell)
