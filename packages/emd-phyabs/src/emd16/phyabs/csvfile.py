"""Reading a CSV file however a spreadsheet, a script or a person saved it."""

import codecs
import csv
import os
import re
import unicodedata
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

DATA = Path(__file__).parent / "data"
"""The folder of this package's own tables."""

_DELIMITERS = (",", ";", "\t", "|", " ")
_PLAIN = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf(inity)?)")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{group}]\d{{3}})+([{mark}]\d*)?")
    for mark, group in (".,", ",.")
}
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


@dataclass(frozen=True)
class Table:
    """The cells of a CSV file by column, with the line that each row came from.

    Column names are in lower case, with ``_`` for each run of other marks: "SNR (dB)" is
    ``snr_db``. ``name in table`` tells whether a column exists.
    """

    path: Path
    columns: dict[str, list[str]]
    lines: list[int]
    delimiter: str

    def __contains__(self, column: str) -> bool:
        return column in self.columns

    def __len__(self) -> int:
        return len(self.lines)

    def where(self, row: int) -> str:
        """The file and line of a row, to begin a message with."""
        return f"{self.path}, line {self.lines[row]}"

    def text(self, column: str) -> list[str]:
        """A column's cells without surrounding blanks."""
        if column not in self:
            raise ValueError(
                f"{self.path} has no column {column!r}, only {', '.join(self.columns)}"
            )
        return self.columns[column]

    def numbers(self, column: str) -> NDArray[np.float64]:
        """A column as floats; "10 %" is 0.1. An empty cell, NaN or a word is refused."""
        cells = self.text(column)
        values: dict[str, float] = {}
        for row, cell in enumerate(cells):
            if cell not in values:
                values[cell] = self.number(column, row)
        return np.array([values[cell] for cell in cells])

    def integers(self, column: str) -> NDArray[np.int64]:
        """A column of counts: whole numbers, 0 or more."""
        values = self.numbers(column)
        for row, (cell, value) in enumerate(zip(self.text(column), values.tolist(), strict=True)):
            if not (0 <= value < 2**62 and value.is_integer()):
                raise ValueError(
                    f"{self.where(row)}: {column} must be a whole number, 0 or more, got {cell!r}"
                )
            if value < 1000 and _EITHER_WAY.fullmatch(cell):
                raise self._ambiguous(column, row)
        return values.astype(np.int64)

    def number(self, column: str, row: int) -> float:
        """One cell as a float."""
        cell = self.text(column)[row]
        digits = _digits(cell)
        if self._decimal_mark is None and _EITHER_WAY.fullmatch(digits):
            raise self._ambiguous(column, row)
        mark = self._decimal_mark or "."
        if _GROUPED[mark].fullmatch(digits):
            digits = digits.replace("," if mark == "." else ".", "")
        digits = digits.replace(",", ".")
        if not _PLAIN.fullmatch(digits):
            raise ValueError(f"{self.where(row)}: {column} must be a number, got {cell!r}")
        return float(digits) / (100 if cell.endswith("%") else 1)

    @cached_property
    def _decimal_mark(self) -> str | None:
        """The mark that this file's unmistakable numbers use, or None if they do not settle it."""
        cells = {_digits(cell) for column in self.columns.values() for cell in set(column)}
        marks = {
            mark
            for cell in cells
            for mark in ".,"
            if mark in cell
            and _PLAIN.fullmatch(cell.replace(mark, "."))
            and not _EITHER_WAY.fullmatch(cell)
        }
        if len(marks) == 1:
            return marks.pop()
        commas = any("," in cell and _EITHER_WAY.fullmatch(cell) for cell in cells)
        return None if marks or commas or self.delimiter == ";" else "."

    def _ambiguous(self, column: str, row: int) -> ValueError:
        cell = self.columns[column][row]
        return ValueError(
            f"{self.where(row)}: {column} {cell!r} is ambiguous, as its mark may separate decimals "
            "or thousands. Use one decimal mark throughout, and no thousands separator"
        )


def read_table(path: str | os.PathLike[str], required: Collection[str] = ()) -> Table:
    """Read a table whose header has all the `required` columns.

    The file may be UTF-8, UTF-16 or a Windows code page; separated by commas, semicolons, tabs,
    bars or spaces; with decimal points or commas; with titles above the header, blank rows and
    ``#`` comments. The header is the first row with every required column, so name at least one
    if the file may have a title.
    """
    path = Path(path).expanduser()
    lines = _decode(path).splitlines()
    start, delimiter, header = _find_header(path, lines, required)
    named = [name for name in header if name]
    if repeated := sorted({name for name in named if named.count(name) > 1}):
        raise ValueError(f"{path}, line {start + 1}: more than one column is called {repeated[0]}")
    needed = max(index for index, name in enumerate(header) if name) + 1
    columns: dict[str, list[str]] = {name: [] for name in named}
    numbers, line_of_header = [], lines[start].strip()
    for number, cells in _rows(path, lines, start + 1, delimiter):
        if lines[number - 1].strip() == line_of_header:
            continue  # files joined end to end repeat their header
        if len(cells) < needed or any(cells[len(header) :]) or any(cells[needed:]):
            hint = "; with decimal commas, separate the columns by semicolons"
            raise ValueError(
                f"{path}, line {number}: {len(cells)} cells under a header of {needed}"
                + (hint if delimiter == "," and len(cells) > needed else "")
            )
        numbers.append(number)
        for name, cell in zip(header, cells, strict=False):
            if name:
                columns[name].append(cell)
    if not numbers:
        raise ValueError(f"{path} has a header but no rows")
    return Table(path, columns, numbers, delimiter)


def _decode(path: Path) -> str:
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise ValueError(f"{path} is a workbook or an archive; save the table as CSV")
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif raw.count(0) > len(raw) // 4:
        encoding = "utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be"
    else:
        encoding = "utf-8"
    # Names and numbers are ASCII, so a code page's other letters can only be in titles and notes.
    text = unicodedata.normalize("NFKC", raw.decode(encoding, errors="replace"))
    return re.sub("[\ufeff\u200b\x00\x1a]", "", text)


def _find_header(
    path: Path, lines: list[str], required: Collection[str]
) -> tuple[int, str, list[str]]:
    closest: list[str] = []
    for index, line in enumerate(lines[:200]):
        if not required and line.lstrip().lower().startswith(("#", "sep=")):
            continue
        for delimiter in _DELIMITERS:
            if delimiter not in line.strip():
                continue
            names = [_column_name(cell) for cell in next(_reader([line[:100_000]], delimiter))]
            if sum(map(bool, names)) < 2:
                continue
            if set(required) <= set(names):
                # A title or a comment may name the columns too; the row below tells.
                below = _rows(path, lines[: index + 50], index + 1, delimiter)
                _, first = next(below, (0, [""] * len(names)))
                if required and set(required) <= set(map(_column_name, first)):
                    continue
                if delimiter != " " or len(first) == len(names):
                    return index, delimiter, names
            elif not closest or len(set(required) & set(names)) > len(set(required) & set(closest)):
                closest = names
    if not any(line.strip() for line in lines):
        raise ValueError(f"{path} is empty")
    wanted = f" with the columns {', '.join(required)}" if required else ""
    found = f"; the closest row has {', '.join(filter(None, closest))[:200]}" if closest else ""
    raise ValueError(f"{path} has no header{wanted}{found}")


def _reader(lines: list[str], delimiter: str) -> Iterator[list[str]]:
    trimmed = (line.strip() if delimiter == " " else line for line in lines)
    return csv.reader(trimmed, delimiter=delimiter, skipinitialspace=True)


def _rows(
    path: Path, lines: list[str], start: int, delimiter: str
) -> Iterator[tuple[int, list[str]]]:
    """Each row that holds data, with its line number."""
    for number, line in enumerate(lines[start:], start + 1):
        if line.count('"') % 2 and not line.lstrip().startswith("#"):
            raise ValueError(f"{path}, line {number}: a quoted cell does not end on its line")
        try:
            cells = [cell.strip() for cell in next(_reader([line], delimiter), [])]
        except csv.Error as error:
            raise ValueError(f"{path}, line {number}: {error}") from None
        if any(cells) and not cells[0].startswith("#"):
            yield number, cells


def _column_name(cell: str) -> str:
    return re.sub(r"[^a-z0-9]+", "_", cell.lower().replace("%", " percent")).strip("_")


def _digits(cell: str) -> str:
    """A cell in lower case, without a per cent sign, typographic minus or spaced thousands."""
    cell = re.sub("[\u2212\u2013]", "-", cell.lower().removesuffix("%").strip())
    return re.sub(r"(?<=\d)[ '\u2019](?=\d{3}(\D|$))", "", cell)
