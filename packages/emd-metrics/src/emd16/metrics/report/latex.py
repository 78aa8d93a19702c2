"""Set a table within the page of a plain LaTeX article, without any package.

A table that is too tall or too wide for a page becomes several, under one number.
Lengths are in points, and those of text are estimates for Computer Modern.
"""

import math
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

_ESCAPES = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {character: f"{{{character}}}" for character in "[]*-`"}  # no arguments, no ligatures
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
    }
)
_LINE, _PAGE, _GAP = 345, 500, 8  # the page is less the caption; the gap is between columns
_EMS = dict.fromkeys("fijlrst .,:;()[]'", 0.42) | dict.fromkeys("mwMW%@+=-&#<>", 0.95)
_LONG_WORD = 18
_PIECE = re.compile(r".{1,15}?(?:[._/-](?!\d)|$)|.{8}")  # where a long word may be broken
_FLOATS_AT_ONCE = 10  # LaTeX holds back only so many


class Figures(NamedTuple):
    """A number above its interval."""

    value: str
    interval: str
    bold: bool


Cell = str | Figures
Rows = Sequence[Sequence[Cell]]


class _Type(NamedTuple):
    command: str
    em: float
    line: float


_SMALL, _SCRIPT = _Type(r"\small", 8.3, 11), _Type(r"\scriptsize", 7, 8)


def table(title: str, rows: Rows, numeric: Sequence[bool], notes: Sequence[str]) -> str:
    """The text for `\\input`. The first of `rows` is the header."""
    columns = list(zip(*rows, strict=True))
    size = _SMALL if any(numeric) and _fits(columns, _SMALL) else _SCRIPT
    room = _PAGE - sum(10 * math.ceil(_width(note, _SMALL) / _LINE) for note in notes)
    parts = []
    for group in _column_groups(columns, numeric, size):
        widths = _share_the_line([columns[index] for index in group], size)
        right = [numeric[index] for index in group]
        header, *body = ([row[index] for index in group] for row in rows)
        for page in _pages(body, widths, size, room - _height(header, widths, size)):
            parts.append(_tabular([header, *page], widths, right))
    lines = []
    for number, tabular in enumerate(parts):
        lines += [
            *[r"\clearpage"] * (number > 0 and number % _FLOATS_AT_ONCE == 0),
            r"\begin{table}" + r"\addtocounter{table}{-1}" * (number > 0),
            rf"\caption{{{title.translate(_ESCAPES)}{' (continued)' * (number > 0)}}}",
            rf"\centering{size.command}\setlength{{\tabcolsep}}{{{_GAP // 2}pt}}",
            *tabular,
            *(rf"\par\raggedright\footnotesize {note.translate(_ESCAPES)}\par" for note in notes),
            r"\end{table}",
        ]
    return "\n".join(lines) + "\n"


def _pieces(word: str) -> list[str]:
    return _PIECE.findall(word) if len(word) > _LONG_WORD else [word]


def _width(cell: Cell, size: _Type) -> float:
    if isinstance(cell, Figures):
        bold = 1.15 if cell.bold else 1
        return max(bold * _width(cell.value, size), _width(cell.interval, _SCRIPT))
    return size.em * sum(_EMS.get(each, 0.85 if each.isupper() else 0.6) for each in cell)


def _least_width(column: Sequence[Cell], size: _Type) -> float:
    unbroken: list[Cell] = []
    for cell in column:
        if isinstance(cell, Figures):
            unbroken.append(cell)
        else:
            unbroken += [piece for word in cell.split(" ") for piece in _pieces(word)]
    return max(_width(each, size) for each in unbroken)


def _fits(columns: Sequence[Sequence[Cell]], size: _Type) -> bool:
    return sum(_least_width(column, size) + _GAP for column in columns) <= _LINE


def _column_groups(columns: Rows, numeric: Sequence[bool], size: _Type) -> list[list[int]]:
    """As many columns as fit side by side, each time after those that name the rows."""
    names = list(range(max(numeric.index(True), 1) if any(numeric) else 1))
    groups = [names.copy()]
    for index in range(len(names), len(columns)):
        if groups[-1] != names and not _fits([columns[i] for i in (*groups[-1], index)], size):
            groups.append(names.copy())
        groups[-1].append(index)
    return groups


def _share_the_line(columns: Rows, size: _Type) -> list[float | None]:
    """The width at which each column wraps, or None. The wordier it is, the more it gets."""
    least = [_least_width(column, size) for column in columns]
    whole = [max(_width(cell, size) for cell in column) for column in columns]
    usual = [sum(_width(cell, size) for cell in column) / len(column) for column in columns]
    widths, scale = whole, 200.0
    while sum(widths) + _GAP * len(columns) > _LINE and scale > 1:
        scale *= 0.98
        widths = [
            min(max(scale * math.sqrt(mean), low), high)
            for low, mean, high in zip(least, usual, whole, strict=True)
        ]
    return [width if width < high else None for width, high in zip(widths, whole, strict=True)]


def _height(row: Sequence[Cell], widths: Sequence[float | None], size: _Type) -> float:
    lines = 1
    for cell, width in zip(row, widths, strict=True):
        if isinstance(cell, Figures):
            lines = max(lines, 1 + bool(cell.interval))
        elif width:
            lines = max(lines, math.ceil(1.15 * _width(cell, size) / width))  # lines end short
    return lines * size.line


def _pages(body: Rows, widths: Sequence[float | None], size: _Type, room: float) -> Iterator[Rows]:
    start, used = 0, 0.0
    for index, row in enumerate(body):
        height = _height(row, widths, size)
        if used + height > room and index > start:
            yield body[start:index]
            start, used = index, 0
        used += height
    yield body[start:]


def _tabular(rows: Rows, widths: Sequence[float | None], right: Sequence[bool]) -> list[str]:
    kinds, starts = "", []
    for width, flush in zip(widths, right, strict=True):
        kinds += rf"p{{{width / _LINE:.3f}\linewidth}}" if width else "lr"[flush]
        starts.append((r"\raggedleft " if flush else r"\raggedright ") if width else "")
    end = r" \tabularnewline" if widths[-1] else r" \\"  # ragged text takes \\ for its own
    header, *body = (
        " & ".join(
            start + _cell(cell, wraps=bool(start)) for start, cell in zip(starts, row, strict=True)
        )
        + end
        for row in rows
    )
    rule = r"\hline"
    return [rf"\begin{{tabular}}{{{kinds}}}", rule, header, rule, *body, rule, r"\end{tabular}"]


def _breakable(text: str) -> str:
    return " ".join(
        r"\allowbreak{}".join(piece.translate(_ESCAPES) for piece in _pieces(word))
        for word in text.split(" ")
    )


def _cell(cell: Cell, *, wraps: bool) -> str:
    if not isinstance(cell, Figures):
        return _breakable(cell) if wraps else cell.translate(_ESCAPES)
    value, interval = (text.replace("-", "$-$") for text in (cell.value, cell.interval))
    value = rf"\textbf{{{value}}}" if cell.bold else value
    if not interval:
        return value
    return rf"\begin{{tabular}}[t]{{@{{}}r@{{}}}}{value}\\{{\scriptsize {interval}}}\end{{tabular}}"
