"""The stepping level of the link: random data through encoder, channel and decoder."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from emd16.phyabs._arguments import count
from emd16.phyabs._names import choose
from emd16.phyabs.link import ctc, qam
from emd16.phyabs.link.decoder import LANES, decode_codewords
from emd16.phyabs.link.detectors import DETECTORS, TRANSMIT_ANTENNAS
from emd16.phyabs.schemes import Mcs, check_block_bytes, parse_mcs

HARQ = ("chase", "ir")

# Given a number of blocks, a response (use, rx, tx, block or 1) for each of `Chain.sendings`.
Fading = Callable[[int], Sequence[qam.Symbols]]

_BITS_A_BATCH = 100_000  # small enough for a batch's arrays to stay in the processor's cache
_SUBPACKET_IDS = 4


class Chain:
    """One MCS, block size, receiver and HARQ scheme; `simulate` documents the arguments."""

    def __init__(
        self,
        mcs: str | Mcs,
        block_bytes: int,
        *,
        receiver: str = "mrc",
        tx: int = 1,
        transmissions: int = 1,
        harq: str = "chase",
        iterations: int = 8,
    ) -> None:
        self.mcs = parse_mcs(mcs)
        self.block_bytes = check_block_bytes(block_bytes)
        self.receiver = choose(receiver, DETECTORS, "receiver")
        self.transmissions = count(transmissions, "transmissions")
        self.harq = choose(harq, HARQ, "HARQ scheme")
        self.iterations = count(iterations, "iterations")
        if tx != TRANSMIT_ANTENNAS.get(self.receiver, tx):
            fitting = [name for name in DETECTORS if TRANSMIT_ANTENNAS.get(name, tx) == tx]
            raise ValueError(
                f"the receiver {self.receiver!r} needs a channel with "
                f"{TRANSMIT_ANTENNAS[self.receiver]} transmit antenna(s), and this one has {tx}; "
                f"that suits {', '.join(fitting)}"
            )
        self.tx = tx
        self.coded_bits = math.ceil(8 * self.block_bytes / self.mcs.code_rate)
        self.uses = math.ceil(self.coded_bits / (self.mcs.bits_per_symbol * tx))
        self.sendings = self.transmissions * self.mcs.repetition

    def awgn(self, blocks: int) -> list[qam.Symbols]:
        """The `Fading` of a channel that does not fade."""
        return [np.ones((1, 1, 1, 1), np.complex64)] * self.sendings

    def measure(
        self,
        snr_db: float,
        fading: Fading,
        blocks: int,
        target_errors: int,
        rng: np.random.Generator,
    ) -> tuple[int, int]:
        """Send batches until `blocks` are sent or `target_errors` have failed; count both."""
        amplitude = np.float32(math.sqrt(10 ** (snr_db / 10) / self.tx))
        batch = LANES * min(max(_BITS_A_BATCH // (LANES * self.coded_bits), 1), 16)
        # Once it has freed an array this large, glibc keeps the batches' memory between them.
        # Page faults otherwise take half the time.
        np.empty(30 * 2**20, np.uint8)
        sent = errors = 0
        while sent < blocks and errors < target_errors:
            size = min(batch, blocks - sent)
            errors += self._errors([amplitude * h for h in fading(size)], size, rng)
            sent += size
        return sent, errors

    def _errors(self, channels: list[qam.Symbols], blocks: int, rng: np.random.Generator) -> int:
        data = _random_bits(8 * self.block_bytes, blocks, rng)
        words = ctc.codewords(data)
        llr = np.zeros(words.shape, np.float32)
        subpackets = min(self.transmissions, _SUBPACKET_IDS) if self.harq == "ir" else 1
        for subpacket in range(subpackets):
            rows = ctc.subpacket_rows(self.block_bytes, self.coded_bits, subpacket)
            own = [
                h
                for sending, h in enumerate(channels)
                if sending // self.mcs.repetition % subpackets == subpacket
            ]
            ctc.accumulate(llr, rows, self._soft_bits(words[rows], own, rng))
        decided = decode_codewords(llr, self.iterations, early_stop=True)
        return int((decided != data).any(axis=0).sum())

    def _soft_bits(
        self, bits: ctc.Bits, channels: list[qam.Symbols], rng: np.random.Generator
    ) -> qam.Reals:
        """Send the same symbols through each channel, combine them, and demap."""
        order, blocks = self.mcs.bits_per_symbol, bits.shape[1]
        if filler := self.uses * self.tx * order - self.coded_bits:
            bits = np.concatenate([bits, _random_bits(filler, blocks, rng)])
        symbols = qam.modulate(bits, order).reshape(self.uses, self.tx, blocks)
        detect = DETECTORS[self.receiver]
        matched, gain = detect(symbols, channels[0], rng)
        for channel in channels[1:]:
            more_matched, more_gain = detect(symbols, channel, rng)
            matched, gain = matched + more_matched, gain + more_gain
        demap = qam.demap_jointly if self.receiver == "ml" else qam.demap
        return demap(matched, gain, order)[: self.coded_bits]


def _random_bits(bits: int, blocks: int, rng: np.random.Generator) -> ctc.Bits:
    packed = rng.bit_generator.random_raw(math.ceil(bits * blocks / 64)).view(np.uint8)
    return np.unpackbits(packed, count=bits * blocks).reshape(bits, blocks)
