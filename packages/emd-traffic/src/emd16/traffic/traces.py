"""Video traces for EMD appendix L: a reader, and synthetic stand-ins for those of Table 67."""

import codecs
import functools
import os
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .playback import LARGEST_FRAME

SYNTHETIC_TRACE = Path(__file__).parent / "data" / "synthetic-video.txt"

# Table 67: the Hurst parameter (none at a constant rate) and the mean rate in kbit/s.
_TABLE_67 = (
    (0.84, 52),
    (None, 128),
    (0.72, 70),
    (0.61, 78.5),
    (0.78, 65),
    (0.86, 91),
    (0.74, 267.5),
    (0.58, 74.2),
    (0.85, 212.4),
    (0.80, 482),
    (0.93, 55),
    (0.77, 53),
)
_SYNTHETIC_FRAMES, _SYNTHETIC_PERIOD, _SYNTHETIC_SIGMA = 2**14, 0.04, 0.7

_LARGEST_FILE = 100_000_000
_REORDERING = 16  # a trace in coding order may end before so many frames that are shown earlier
_COLUMNS = {
    "number": r"\bno\b|\bnr\b|number|index|frame\b(?![ _]*(type|time|size|length))",
    "type": r"type",
    "time": r"time",
    "size": r"size|length|byte|bit",
}
_TYPES = ("I", "P", "B", "IDR")
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
_COMMENT = re.compile(r"(?<![^\s,;])#(?![A-Z/0]+[!?]|N/A|#+[,;\t]).*")  # no spreadsheet's error
_GROUPED = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")


class Trace(NamedTuple):
    """The frames of a video, in the order in which they are sent."""

    size: NDArray[np.int64]
    """Bytes."""
    period: float
    """Seconds from one frame to the next."""


class _Layout(NamedTuple):
    columns: tuple[str, ...] = tuple(_COLUMNS)
    seconds_per_unit: float = 1e-3
    bytes_per_unit: float = 1.0
    width: int = len(_COLUMNS)  # more if the header names further columns, which are not read


class _LineError(ValueError):
    def __init__(self, line: int, cause: str) -> None:
        super().__init__(f"line {line}: {cause}")


def read_trace(path: str | os.PathLike[str]) -> Trace:
    """Read a text file with a row for each frame: number, type (I, P or B), time in ms, bytes.

    Spaces, tabs, commas or semicolons part the columns. A title, comments after "#" and empty
    rows are skipped. A header may put the columns in another order, the time in seconds ("[s]")
    and the size in bits, and may name further columns after the four, which are ignored. The rows
    may be in coding order, so the times need not rise.
    """
    try:
        with open(Path(path).expanduser(), "rb") as file:
            data = file.read(_LARGEST_FILE + 1)
        if len(data) > _LARGEST_FILE:
            raise ValueError(f"it is larger than {_LARGEST_FILE // 10**6} MB")
        return _parsed(_decoded(data))
    except OSError as error:
        raise ValueError(f"cannot read the video trace {path}: {error.strerror}") from error
    except ValueError as error:
        raise ValueError(f"video trace {path}: {error}") from None


def _decoded(data: bytes) -> str:
    """Only titles and comments can hold more than ASCII, so the code page does not matter."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif (head := data[:200]).count(0) > len(head) / 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    else:
        encoding = "utf-8-sig"
    return data.decode(encoding, errors="replace").rstrip("\x1a")


def _cells(text: str) -> list[str]:
    text = _COMMENT.sub("", text).replace('"', " ").strip()
    parted_by_commas = ";" not in text and "\t" not in text and text.count(",") >= 3
    return re.sub("[;,]" if parted_by_commas else ";", " ", text).split()


def _parsed(text: str) -> Trace:
    layout = _Layout()
    rows: list[tuple[int, float, float, float]] = []
    for line, content in enumerate(re.split(r"\r\n|\r|\n", text), start=1):
        cells = _cells(content)
        if cells and (rows or _is_frame(cells)):
            rows.append(_row(line, cells, layout))
        elif not rows:
            layout = _header(content.lower()) or layout
    if len(rows) < 2:
        raise ValueError(
            f"it has {len(rows)} frames and needs at least 2, each a row such as '1 I 0 4520': "
            "number, type, time in ms, size in bytes"
        )
    lines, number, time, size = np.array(rows).T
    _step(lines, number, "frame number", expected=1)
    period = _step(lines, time, "time") * layout.seconds_per_unit
    if not 1e-3 <= period <= 10:
        raise _LineError(
            rows[1][0],
            f"frames are {period * 1000:g} ms apart, but 1 ms to 10 s is allowed; "
            "times are in milliseconds unless a header says 'time [s]'",
        )
    return Trace(size.astype(np.int64), period)


def _is_frame(cells: list[str]) -> bool:
    """Tell the first row, even a damaged one, from a title."""
    numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)
    typed = any(cell.upper() in _TYPES for cell in cells)
    return 2 * numbers > len(cells) or (typed and numbers > 0 and len(cells) <= len(_COLUMNS))


def _header(text: str) -> _Layout | None:
    found = {name: re.search(pattern, text) for name, pattern in _COLUMNS.items()}
    places = {name: match.start() for name, match in found.items() if match}
    if not {"type", "time", "size"} <= places.keys():
        return None
    names = list(re.finditer(r"[^,;\t]*\w[^,;\t]*", text))
    further = len(names) > len(_COLUMNS) and names[len(_COLUMNS)].start() > max(places.values())
    return _Layout(
        width=len(names) if further else len(_COLUMNS),
        columns=tuple(sorted(_COLUMNS, key=lambda name: places.get(name, -1))),
        seconds_per_unit=1.0 if re.search(r"time[\s_\[(/]*(in )?s(ec\w*)?\b", text) else 1e-3,
        bytes_per_unit=1 / 8 if re.search(r"(?<![a-z])bits?\b", text) else 1.0,
    )


def _row(line: int, cells: list[str], layout: _Layout) -> tuple[int, float, float, float]:
    if len(cells) not in (len(layout.columns), layout.width):
        raise _LineError(
            line,
            f"expected 4 columns ({', '.join(layout.columns)}), "
            f"got {len(cells)}: {' '.join(cells)[:60]!r}",
        )
    named = dict(zip(layout.columns, cells, strict=False))
    if named["type"].upper() not in _TYPES:
        raise _LineError(line, f"the frame type must be I, P or B, got {named['type'][:30]!r}")
    number, time, size = (_value(line, name, named[name]) for name in ("number", "time", "size"))
    size = np.ceil(size * layout.bytes_per_unit)
    if size > LARGEST_FRAME:
        raise _LineError(line, f"a frame has at most {LARGEST_FRAME} bytes, got {size:g}")
    return line, number, time, size


def _value(line: int, name: str, cell: str) -> float:
    value = float(cell.replace(",", ".")) if _NUMBER.fullmatch(cell) else np.nan
    whole = name != "time"
    if _GROUPED.fullmatch(cell) and (whole or "," in cell):
        raise _LineError(line, f"the {name} {cell!r} is ambiguous; write it without a separator")
    if not 0 <= value < np.inf or (whole and value % 1):
        kind = "a whole number" if whole else "a number"
        raise _LineError(line, f"the {name} must be {kind}, 0 or more, got {cell[:30]!r}")
    return value


def _step(
    lines: NDArray[np.float64], values: NDArray[np.float64], what: str, expected: float = 0
) -> float:
    """The even step between the sorted `values`; a repeat or a gap means a damaged file."""
    order = np.argsort(values, kind="stable")
    steps = np.diff(values[order])
    usual = expected or float(np.quantile(steps, 0.5, method="lower"))
    even = np.abs(steps - usual) < usual / 4
    good = even.copy()
    if np.any(np.diff(order) < 0):  # in coding order, the last frame shown is sent ahead of others
        good[-1] |= usual < steps[-1] <= _REORDERING * usual
    for at in np.flatnonzero(~good)[:1]:
        before, after = order[at], order[at + 1]
        fault = "repeats" if steps[at] == 0 else f"is not {usual:g} after"
        raise _LineError(
            int(lines[after]),
            f"the {what} {values[after]:g} {fault} the {values[before]:g} of line "
            f"{int(lines[before])}; is a row missing, doubled or mistyped?",
        )
    return float(steps[even].mean()) if even.any() else usual


@functools.cache
def synthetic_traces() -> tuple[Trace, ...]:
    """Twelve synthetic traces with the mean rates and Hurst parameters of Table 67.

    They are no real videos: the logarithm of a frame's size is fractional Gaussian noise.
    """
    rng = np.random.default_rng(67)
    traces = []
    for hurst, rate in _TABLE_67:
        noise = _fractional_noise(hurst, rng) if hurst else np.zeros(_SYNTHETIC_FRAMES)
        size = np.exp(_SYNTHETIC_SIGMA * noise)
        size *= rate * 1000 / 8 * _SYNTHETIC_PERIOD / size.mean()
        traces.append(Trace(np.rint(size).astype(np.int64), _SYNTHETIC_PERIOD))
    return tuple(traces)


def _fractional_noise(hurst: float, rng: np.random.Generator) -> NDArray[np.float64]:
    """Unit-variance noise, by embedding its covariance in a circulant matrix."""
    power = np.abs(np.arange(-1, _SYNTHETIC_FRAMES + 2)) ** (2 * hurst)
    covariance = np.diff(power, 2) / 2
    spectrum = np.fft.rfft(np.concatenate([covariance, covariance[-2:0:-1]])).real
    white = np.fft.rfft(rng.standard_normal(2 * _SYNTHETIC_FRAMES))
    return np.fft.irfft(white * np.sqrt(spectrum))[:_SYNTHETIC_FRAMES]
