"""Modulation and coding schemes (EMD Table 1), and how a burst is cut into FEC blocks."""

import math
import re
from dataclasses import dataclass
from fractions import Fraction

from emd16.phyabs._arguments import count
from emd16.phyabs._names import choose, suggestion

BITS_PER_SYMBOL = {"qpsk": 2, "16qam": 4, "64qam": 6}
SYMBOLS_PER_SLOT = 48
MOTHER_RATE = Fraction(1, 3)

BLOCK_BYTES = (6, 9, 12, 18, 24, 27, 30, 36, 45, 48, 54, 60, 120, 240, 360, 480, 600)
"""The information sizes of the 802.16e convolutional turbo code."""

_LARGEST_CONCATENATED_BYTES = 60
_NAME = re.compile(r"(qpsk|\d+-?qam|qam\d+)[-_ ]*(\d+)/(\d+)(?:[-_ ]*rep[-_ ]*(\d+))?")


@dataclass(frozen=True)
class Mcs:
    """A modulation, the rate of the code, and how many times each coded symbol is sent."""

    modulation: str
    code_rate: Fraction
    repetition: int = 1

    def __post_init__(self) -> None:
        object.__setattr__(self, "modulation", parse_modulation(self.modulation))
        if not isinstance(self.code_rate, Fraction):
            raise TypeError(f"a code rate is a Fraction, not {self.code_rate!r}; see parse_mcs")
        if not MOTHER_RATE <= self.code_rate < 1:
            raise ValueError(
                f"a code rate is at least 1/3 and below 1, got {self.code_rate}; "
                "lower rates come from repetition, as in 'qpsk-1/2-rep4'"
            )
        object.__setattr__(self, "repetition", count(self.repetition, "repetition"))

    @property
    def name(self) -> str:
        """The spelling that `parse_mcs` reads, such as ``qpsk-1/2-rep4``."""
        suffix = f"-rep{self.repetition}" if self.repetition > 1 else ""
        return f"{self.modulation}-{self.code_rate}{suffix}"

    @property
    def bits_per_symbol(self) -> int:
        """Coded bits in one QAM symbol."""
        return BITS_PER_SYMBOL[self.modulation]

    @property
    def efficiency(self) -> Fraction:
        """Information bits for each symbol sent, repetitions included."""
        return self.bits_per_symbol * self.code_rate / self.repetition

    def __str__(self) -> str:
        return self.name


def parse_modulation(name: "str | Mcs") -> str:
    """``qpsk``, ``16qam`` or ``64qam``, from any usual spelling, an `Mcs` or an MCS's name."""
    if isinstance(name, Mcs) or "/" in str(name):
        return parse_mcs(name).modulation
    typed = re.sub(r"^qam(\d+)$", r"\1qam", re.sub(r"[-_ ]", "", str(name).lower()))
    return typed if typed in BITS_PER_SYMBOL else choose(name, BITS_PER_SYMBOL, "modulation")


def parse_mcs(name: str | Mcs) -> Mcs:
    """Read a name such as ``qpsk-1/2``, ``16QAM-3/4``, ``qpsk-1/2-rep4`` or ``64qam-205/256``."""
    if isinstance(name, Mcs):
        return name
    typed = str(name).strip().lower()
    if not (match := _NAME.fullmatch(typed)) or int(match[3]) == 0:
        known = [mcs.name for mcs in TABLE_1]
        raise ValueError(
            f"unknown MCS {name!r}{suggestion(typed, known)} Write modulation-rate[-repN], "
            f"as in {', '.join(known)}"
        )
    try:
        return Mcs(match[1], Fraction(int(match[2]), int(match[3])), int(match[4] or 1))
    except ValueError as error:
        raise ValueError(f"unknown MCS {name!r}: {error}") from None


TABLE_1: tuple[Mcs, ...] = (
    *(Mcs("qpsk", Fraction(1, 2), repetition) for repetition in (6, 4, 2, 1)),
    Mcs("qpsk", Fraction(3, 4)),
    *(Mcs("16qam", Fraction(rate)) for rate in ("1/2", "3/4")),
    *(Mcs("64qam", Fraction(rate)) for rate in ("1/2", "2/3", "3/4", "5/6")),
)
"""The 11 schemes of EMD Table 1, the most robust first."""


def check_block_bytes(block_bytes: int) -> int:
    """Return `block_bytes` if the turbo code has that size; otherwise name the nearest."""
    if block_bytes not in BLOCK_BYTES:
        raise ValueError(
            f"the turbo code has no block of {block_bytes} bytes; the nearest is "
            f"{_nearest_size(block_bytes)}. Its sizes are {', '.join(map(str, BLOCK_BYTES))}"
        )
    return int(block_bytes)


def fec_blocks(mcs: str | Mcs, slots: int) -> tuple[int, ...]:
    """The bytes in each FEC block of a burst, by the concatenation rule of 802.16e.

    `slots` counts 48-symbol slots before repetition: a burst that occupies 66 slots at
    repetition 4 has 16. The rule exists for the modulations and rates of Table 1 only.
    """
    mcs = parse_mcs(mcs)
    if Mcs(mcs.modulation, mcs.code_rate) not in TABLE_1:
        raise ValueError(
            f"802.16e has no concatenation rule for {mcs}; it covers the rates of EMD Table 1"
        )
    slot_bytes = int(SYMBOLS_PER_SLOT * mcs.bits_per_symbol * mcs.code_rate / 8)
    spans = _slots_per_block(count(slots, "slots", 0), _LARGEST_CONCATENATED_BYTES // slot_bytes)
    return tuple(span * slot_bytes for span in spans)


def split_bytes(n_bytes: float, largest: int = BLOCK_BYTES[-1]) -> tuple[int, ...]:
    """Equal blocks that stand in for a packet of `n_bytes` where 802.16e's rule does not apply.

    The packet is cut into the fewest blocks of at most `largest` bytes, and each takes the
    nearest size that the code has. The sizes choose error curves; they need not sum to `n_bytes`.
    """
    if not 0 <= n_bytes < math.inf:
        raise ValueError(f"a packet has 0 bytes or more, got {n_bytes}")
    blocks = math.ceil(n_bytes / check_block_bytes(largest))
    return (_nearest_size(n_bytes / blocks),) * blocks if blocks else ()


def _nearest_size(n_bytes: float) -> int:
    return min(BLOCK_BYTES, key=lambda size: abs(size - n_bytes))


def _slots_per_block(slots: int, most: int) -> list[int]:
    # The circular code does not exist for a block of 7 slots.
    if slots == 7 and slots <= most:
        return [4, 3]
    full, rest = divmod(slots, most)
    if rest == 0:
        return [most] * full
    if full == 0:
        return [rest]
    longer, shorter = (rest + most + 1) // 2, (rest + most) // 2
    if 7 in (longer, shorter):
        longer, shorter = longer + 1, shorter - 1
    return [most] * (full - 1) + [longer, shorter]
