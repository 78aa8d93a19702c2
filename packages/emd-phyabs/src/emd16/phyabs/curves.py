"""AWGN reference curves: block error rate against SINR (EMD 4.3.1.1 and 4.3.2.1), on arrays."""

import math
import os
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Collection
from fractions import Fraction
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from emd16.phyabs._names import suggestion
from emd16.phyabs.csvfile import DATA, Table, read_table
from emd16.phyabs.mapping import Floats, deficit, sinr_db_at
from emd16.phyabs.schemes import Mcs, check_block_bytes, parse_mcs, parse_modulation
from emd16.phyabs.waterfall import Waterfall, fit_waterfall, mix_waterfalls

CURVES = ("ctc", "table-29")

_ANY_SIZE = 0
# A block this much smaller or larger than any with a curve takes the nearest one.
_SIZE_REACH = 1.25


class Curves(ABC):
    """A family of AWGN curves over modulation, code rate and block size; see `load_curves`."""

    name: str

    def block_error_rate(
        self, sinr_db: ArrayLike, modulation: str, code_rate: Fraction | float, block_bytes: int
    ) -> Floats:
        """The probability that a block fails at each SINR (Es/N0 in dB, repetitions combined).

        `block_bytes` counts information bytes. Code rates between those of the curves are
        interpolated; a rate outside them is refused.
        """
        sinr_db = np.asarray(sinr_db, dtype=np.float64)
        if np.isnan(sinr_db).any():
            raise ValueError("the SINR holds NaN")
        plain = isinstance(block_bytes, int | float | np.number)
        if not (plain and block_bytes > 0 and float(block_bytes).is_integer()):
            raise ValueError(f"block_bytes must be one plain whole number, got {block_bytes!r}")
        margin = self._margin(
            sinr_db, parse_modulation(modulation), _as_fraction(code_rate), int(block_bytes)
        )
        return np.asarray(ndtr(-margin))

    @abstractmethod
    def _margin(self, sinr_db: Floats, modulation: str, rate: Fraction, block_bytes: int) -> Floats:
        """The z for which the block error rate is Q(z)."""

    def _neighbours(
        self, rates: Collection[Fraction], modulation: str, rate: Fraction
    ) -> dict[Fraction, float]:
        """The one or two of `rates` that enclose `rate`, with their weights."""
        if not min(rates) <= rate <= max(rates):
            raise ValueError(
                f"the curves {self.name!r} have no {modulation} at code rate {rate}; their "
                f"{modulation} rates are {', '.join(map(str, sorted(rates)))}, and those between"
            )
        below, above = max(r for r in rates if r <= rate), min(r for r in rates if r >= rate)
        if below == above:
            return {rate: 1.0}
        share = float((rate - below) / (above - below))
        return {below: 1 - share, above: share}

    def __repr__(self) -> str:
        return f"<Curves {self.name!r}>"


class _Table29(Curves):
    """Equation (56) on the MMIB of Table 28. Table 29 is for 48 to 60 bytes, and serves all."""

    name = "table-29"

    def _margin(self, sinr_db: Floats, modulation: str, rate: Fraction, block_bytes: int) -> Floats:
        check_block_bytes(block_bytes)
        centre_and_width = {
            Fraction(1, 2): (0.5512, 0.0307),
            Fraction(2, 3): (0.7082, 0.0300),
            Fraction(3, 4): (0.7863, 0.03375),
            Fraction(5, 6): (0.8565, 0.02622),
        }
        weights = self._neighbours(centre_and_width, modulation, rate)
        centre, width = np.dot(list(weights.values()), [centre_and_width[r] for r in weights])
        mmib = 1 - deficit(10 ** (np.minimum(sinr_db, 300) / 10), "mmib", modulation)
        return np.asarray((mmib - centre) / width)


class _Measured(Curves):
    """Curves through the points of a CSV file."""

    def __init__(self, name: str, table: Table, *, turbo_sizes: bool) -> None:
        self.name = name
        self._turbo_sizes = turbo_sizes
        self._curves = _read_waterfalls(table)
        self._derived: dict[tuple[str, Fraction, int], Waterfall] = {}

    def _margin(self, sinr_db: Floats, modulation: str, rate: Fraction, block_bytes: int) -> Floats:
        key = (modulation, rate, block_bytes)
        if key not in self._derived:
            self._derived[key] = self._at_rate(*key)
        return np.asarray(np.interp(sinr_db, *self._derived[key]))

    def _at_rate(self, modulation: str, rate: Fraction, block_bytes: int) -> Waterfall:
        """Between code rates, the gap to the modulation's capacity is interpolated."""
        if self._turbo_sizes:
            check_block_bytes(block_bytes)
        if modulation not in self._curves:
            raise ValueError(
                f"the curves {self.name!r} have no {modulation}, only {', '.join(self._curves)}"
            )

        def limit_db(code_rate: Fraction) -> float:
            return float(sinr_db_at(math.log(1 - code_rate), "rbir", modulation))

        by_rate = self._curves[modulation]
        usable = [r for r, sizes in by_rate.items() if _reaches(sizes, block_bytes)]
        if not (usable and min(usable) <= rate <= max(usable)):
            lacking = next(
                r for r in self._neighbours(by_rate, modulation, rate) if r not in usable
            )
            sizes = sorted(by_rate[lacking])
            raise ValueError(
                f"the curves {self.name!r} have no {modulation}-{lacking} near {block_bytes} "
                f"bytes; the nearest is {min(sizes, key=lambda size: abs(size - block_bytes))}. "
                "A file without a block_bytes column serves every size"
            )
        weights = self._neighbours(usable, modulation, rate)
        curve = mix_waterfalls([(_at_size(by_rate[r], block_bytes), w) for r, w in weights.items()])
        if len(weights) == 1:
            return curve
        shift = limit_db(rate) - sum(weight * limit_db(r) for r, weight in weights.items())
        return Waterfall(curve.snr_db + shift, curve.margin)


def load_curves(name_or_path: "str | os.PathLike[str] | Curves | None" = None) -> Curves:
    """The AWGN reference curves of a given name, or those in a CSV file.

    Parameters
    ----------
    name_or_path
        ``"ctc"`` (the default): the 802.16e turbo code, as measured by `emd16.phyabs.link`.
        ``"table-29"``: EMD Tables 28 and 29, which ignore block size and start at rate 1/2.
        Or a file with the columns ``snr_db`` (Es/N0); ``mcs``, or ``modulation`` and
        ``code_rate``; ``bler``, or ``blocks`` and ``errors``; and optionally ``block_bytes``.
    """
    if isinstance(name_or_path, Curves):
        return name_or_path
    if name_or_path is None:
        return _named("ctc")
    typed = str(name_or_path).strip().lower().replace("_", "-")
    if isinstance(name_or_path, str) and typed in CURVES:
        return _named(typed)
    if not Path(name_or_path).expanduser().exists():
        raise ValueError(
            f"the curves {str(name_or_path)!r} are neither a file nor a known name"
            f"{suggestion(typed, CURVES)} Known: {', '.join(CURVES)}"
        )
    return _Measured(str(name_or_path), read_table(name_or_path, ["snr_db"]), turbo_sizes=False)


@cache
def _named(name: str) -> Curves:
    if name == "table-29":
        return _Table29()
    return _Measured(name, read_table(DATA / "awgn_curves.csv", ["snr_db"]), turbo_sizes=True)


def _reaches(sizes: Collection[int], block_bytes: int) -> bool:
    return _ANY_SIZE in sizes or min(sizes) / _SIZE_REACH <= block_bytes <= max(sizes) * _SIZE_REACH


def _at_size(by_size: dict[int, Waterfall], block_bytes: int) -> Waterfall:
    """Between sizes, the SNR needed is linear in 1 / sqrt(size), as finite-length theory has it."""
    below = max((size for size in by_size if size <= block_bytes), default=min(by_size))
    above = min((size for size in by_size if size >= block_bytes), default=max(by_size))
    if below == above:
        return by_size[below]
    share = (block_bytes**-0.5 - below**-0.5) / (above**-0.5 - below**-0.5)
    return mix_waterfalls([(by_size[below], 1 - share), (by_size[above], share)])


def _as_fraction(rate: Fraction | float) -> Fraction:
    if not 0 < rate < 1:
        raise ValueError(f"a code rate lies between 0 and 1, got {rate}")
    if isinstance(rate, Fraction):
        return rate
    simple = Fraction(rate).limit_denominator(12)  # 0.667 means 2/3, but 0.668 is 171/256
    return simple if abs(simple - rate) < 5e-4 else Fraction(rate).limit_denominator(100_000)


def _read_waterfalls(table: Table) -> dict[str, dict[Fraction, dict[int, Waterfall]]]:
    """The table's curves by modulation, code rate and block size."""
    snr_db = table.numbers("snr_db")
    bler, blocks = _read_error_rates(table)
    sized = "block_bytes" in table
    sizes = table.integers("block_bytes") if sized else np.full(len(table), _ANY_SIZE)
    for problem, bad in (
        ("snr_db must be finite", ~np.isfinite(snr_db)),
        ("block_bytes must be positive", sized & (sizes == 0)),
        ("the block error rate must be from 0 to 1", ~((bler >= 0) & (bler <= 1))),
    ):
        if bad.any():
            raise ValueError(f"{table.where(int(bad.argmax()))}: {problem}")

    rows_of: dict[tuple[Mcs, int], list[int]] = defaultdict(list)
    for row, key in enumerate(zip(read_schemes(table), sizes.tolist(), strict=True)):
        rows_of[key].append(row)
    curves: dict[str, dict[Fraction, dict[int, Waterfall]]] = {}
    # A curve with repetition is the plain one moved, and serves only where that is missing.
    for (mcs, size), rows in sorted(rows_of.items(), key=lambda item: item[0][0].repetition):
        label = f"{table.path}: the curve of {mcs}" + (f" at {size} bytes" if sized else "")
        curve = fit_waterfall(
            snr_db[rows], bler[rows], None if blocks is None else blocks[rows], label
        )
        combined = Waterfall(curve.snr_db + 10 * math.log10(mcs.repetition), curve.margin)
        by_size = curves.setdefault(mcs.modulation, {}).setdefault(mcs.code_rate, {})
        by_size.setdefault(size, combined)
    return curves


def _read_error_rates(table: Table) -> tuple[Floats, Floats | None]:
    """Each row's block error rate, and the blocks behind it if the table gives them."""
    if "blocks" in table and "errors" in table:
        blocks = table.integers("blocks").astype(np.float64)
        if not blocks.all():
            raise ValueError(f"{table.where(int(blocks.argmin()))}: blocks must be positive")
        return table.integers("errors") / blocks, blocks
    if "bler" in table:
        return table.numbers("bler"), None
    raise ValueError(
        f"{table.path} needs a column bler, or blocks and errors; it has {', '.join(table.columns)}"
    )


def read_schemes(table: Table) -> list[Mcs]:
    """Each row's scheme, from a column ``mcs`` or from ``modulation`` and ``code_rate``."""
    if "mcs" in table:
        spellings = [(name, "") for name in table.text("mcs")]
    elif "modulation" in table and "code_rate" in table:
        spellings = list(zip(table.text("modulation"), table.text("code_rate"), strict=True))
    else:
        raise ValueError(
            f"{table.path} needs a column mcs, or modulation and code_rate; "
            f"it has {', '.join(table.columns)}"
        )
    schemes: dict[tuple[str, str], Mcs] = {}
    for row, (name, rate) in enumerate(spellings):
        if (name, rate) in schemes:
            continue
        decimal = None if "mcs" in table or "/" in rate else table.number("code_rate", row)
        try:
            if decimal is not None:
                schemes[name, rate] = Mcs(name, _as_fraction(decimal))
            else:
                spelt = f"{parse_modulation(name)}-{rate.replace(' ', '')}" if rate else name
                schemes[name, rate] = parse_mcs(spelt)
        except ValueError as error:
            raise ValueError(f"{table.where(row)}: {error}") from None
    return [schemes[spelling] for spelling in spellings]
