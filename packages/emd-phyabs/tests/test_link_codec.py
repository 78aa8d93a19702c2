from itertools import product
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import logsumexp

from emd16.phyabs import link
from emd16.phyabs.link import ctc, qam
from emd16.phyabs.schemes import BLOCK_BYTES

LINES = (Path(__file__).parent / "data" / "turbo_encodings.txt").read_text().splitlines()
ENCODINGS = [line.split() for line in LINES if not line.startswith("#")]


def bits_of(hexadecimal):
    return np.unpackbits(np.frombuffer(bytes.fromhex(hexadecimal), np.uint8))


def noisy(blocks, block_bytes, snr_db, seed):
    """Data, and the LLRs of their rate-1/2 encoding after QPSK over AWGN."""
    rng, snr = np.random.default_rng(seed), 10 ** (snr_db / 10)
    data = rng.integers(0, 2, (blocks, 8 * block_bytes))
    signs = 1.0 - 2 * link.encode(data, 16 * block_bytes)
    return data, 2 * snr * signs + 2 * np.sqrt(snr) * rng.standard_normal(signs.shape)


@pytest.mark.parametrize(
    ("length", "data", "coded"), ENCODINGS, ids=[f"{len(e[1]) // 2}-{e[0]}" for e in ENCODINGS]
)
def test_encoder_agrees_bit_for_bit_with_public_encoders(length, data, coded):
    assert np.array_equal(link.encode(bits_of(data), int(length)), bits_of(coded))


def test_the_public_encodings_cover_every_block_size():
    assert {len(data) // 2 for _, data, _ in ENCODINGS} == set(BLOCK_BYTES)


def test_subpackets_follow_each_other_round_the_mother_codeword():
    data, mother = next((bits_of(d), bits_of(c)) for n, d, c in ENCODINGS if n == "1440")
    sent = np.concatenate([link.encode(data, 960, subpacket=spid) for spid in range(4)])
    assert np.array_equal(sent, np.resize(mother, 4 * 960))


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.sampled_from(BLOCK_BYTES), st.floats(1.1, 7), st.integers(1, 100), st.floats(0.5, 1e9))
def test_clean_blocks_decode_at_any_size_rate_count_and_confidence(size, length, blocks, nats):
    data = np.random.default_rng(blocks).integers(0, 2, (blocks, 8 * size))
    coded = link.encode(data, int(8 * size * length))
    assert np.array_equal(link.decode(nats * (1.0 - 2 * coded), size), data)


def test_decoder_recovers_the_data_from_parity_when_some_are_erased():
    data = np.random.default_rng(0).integers(0, 2, (2, 3, 480))
    llr = np.where(link.encode(data, 1440), -np.inf, np.inf)
    llr[..., :240] = 0  # every A
    assert np.array_equal(link.decode(llr, 60), data)


def plain_max_log_map(llr, block_bytes, iterations):
    """The same algorithm in floating point, on (block, state, couple) arrays."""
    n = 4 * block_bytes
    words = np.zeros((6 * n, len(llr)))
    words[ctc.subpacket_rows(block_bytes, llr.shape[1])] = llr.T
    _, _, *parities = words.reshape(6, n, -1)
    s1, s2, s3, a, b = np.array(list(product((0, 1), repeat=5))).T.reshape(5, 8, 4)
    f = a ^ b ^ s1 ^ s3
    following, y, w = 4 * f + 2 * (s1 ^ b) + (s2 ^ b), f ^ s2 ^ s3, f ^ s3
    entering = np.argsort(following.ravel()).reshape(8, 4)
    systematic = words[:n, :, None] * a[0] + words[n : 2 * n, :, None] * b[0]
    prior, decided = systematic.copy(), np.zeros((n, len(llr)), int)
    ends = np.zeros((2, 2, len(llr), 8))
    for _, k in product(range(iterations), range(2)):
        source = ctc.couple_rows(block_bytes)[k, :, 0]
        orders = [[0, 2, 1, 3] if row >= n else [0, 1, 2, 3] for row in source]
        branch = parities[k][..., None, None] * y + parities[2 + k][..., None, None] * w
        branch += np.array([prior[r % n][:, o] for r, o in zip(source, orders, strict=True)])[
            :, :, None
        ]
        forward = [ends[k, 0]]
        for step in range(n):
            paths = (forward[-1][..., None] + branch[step]).reshape(-1, 32)
            forward.append(paths[:, entering].min(-1))
        backward = ends[k, 1]
        for step in reversed(range(n)):
            onward, row = branch[step] + backward[:, following], source[step] % n
            posterior = (forward[step][..., None] + onward).min(1)[:, orders[step]]
            posterior -= posterior[:, :1]
            prior[row] = systematic[row] + 0.75 * (posterior - prior[row])
            backward, decided[row] = onward.min(-1), posterior.argmin(-1)
        ends[k] = forward[-1], backward
    return np.stack([decided >> 1, decided & 1], 1).reshape(2 * n, -1).T


def test_sixteen_bit_decoder_fails_on_the_same_blocks_as_a_floating_point_one():
    data, llr = noisy(600, 12, 1.3, seed=1)
    ours = (link.decode(llr, 12, early_stop=False) != data).any(1)
    plain = (plain_max_log_map(llr, 12, 8) != data).any(1)
    assert 100 < plain.sum() < 200
    tipped = (ours != plain).sum()  # rounding tips the blocks on the edge, either way
    assert tipped <= 30
    assert abs(ours.sum() - plain.sum()) <= 3 * np.sqrt(tipped)


def test_early_stopping_costs_next_to_nothing_and_iterations_help():
    data, llr = noisy(3000, 24, 1.5, seed=2)
    early, full, two = (
        (link.decode(llr, 24, **options) != data).any(1).sum()
        for options in ({}, {"early_stop": False}, {"iterations": 2})
    )
    assert full <= early <= 1.02 * full
    assert two > 2 * full


def test_a_block_decodes_the_same_whatever_its_neighbours():
    _, llr = noisy(70, 9, 0.5, seed=3)
    assert np.array_equal(link.decode(llr, 9), [link.decode(block, 9) for block in llr])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: link.encode(np.zeros(400), 800), "nearest is 48"),
        (lambda: link.encode(np.zeros(49), 96), "nearest is 6"),
        (lambda: link.encode(np.full(48, 2), 96), "zeros and ones"),
        (lambda: link.encode(np.zeros(48), 0), "coded_bits"),
        (lambda: link.encode(np.zeros(48), 96, subpacket=4), "subpacket"),
        (lambda: link.decode(np.full(96, np.nan), 6), "NaN"),
        (lambda: link.decode(np.zeros(96, np.uint8), 6), "signed"),
        (lambda: link.decode(np.zeros(96), 6, iterations=0), "iterations"),
    ],
)
def test_codec_refuses_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(
    ("bits", "point"),
    [("01", (1 - 1j) / 2**0.5), ("0110", (3 - 1j) / 10**0.5), ("010101", (5 - 1j) / 42**0.5)],
)
def test_qam_has_the_labels_of_802_16e(bits, point):
    column = np.array([[int(bit)] for bit in bits], np.uint8)
    assert qam.modulate(column, len(bits)).item() == pytest.approx(point)


@pytest.mark.parametrize("order", [2, 4, 6])
def test_qam_is_gray_and_has_unit_power(order):
    points = qam.constellation(order)
    distance = abs(points[:, None] - points)
    first, second = np.nonzero(np.isclose(distance, distance[distance > 0].min()))
    assert np.all(np.bitwise_count(first ^ second) == 1)
    assert np.mean(abs(points) ** 2) == pytest.approx(1)


@pytest.mark.parametrize(("order", "streams"), list(product([2, 4, 6], [1, 2])))
def test_demappers_match_the_sum_over_all_hypotheses(order, streams):
    rng = np.random.default_rng(order)
    h, y = (rng.normal(0, 2, (*s, 2)) @ [1, 1j] for s in ((40, 2, streams), (40, 2, 1)))
    labels = np.array(list(product((0, 1), repeat=order * streams)), np.uint8).T
    likelihood = -(abs(y - h @ qam.modulate(labels, order)) ** 2).sum(1)
    expected = [
        logsumexp(likelihood[:, bit == 0], 1) - logsumexp(likelihood[:, bit == 1], 1)
        for bit in labels
    ]
    matched, gram = (np.moveaxis(h.conj().mT @ x, 0, -1)[None].astype("c8") for x in (y, h))
    matched = np.ascontiguousarray(matched[:, :, 0])
    if streams == 1:
        llr = qam.demap(matched, gram[:, 0].real, order)
    else:
        llr = qam.demap_jointly(matched, gram, order)
    assert llr == pytest.approx(np.array(expected), abs=0.01)
