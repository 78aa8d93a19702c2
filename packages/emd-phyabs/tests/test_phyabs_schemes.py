from fractions import Fraction

import pytest

from emd16.phyabs import Mcs, fec_blocks, parse_mcs
from emd16.phyabs.schemes import BLOCK_BYTES, TABLE_1, split_bytes


@pytest.mark.parametrize(
    ("typed", "name", "efficiency"),
    [
        ("QPSK-1/2", "qpsk-1/2", 1),
        ("16-QAM 3/4", "16qam-3/4", 3),
        ("qpsk-1/2-rep4", "qpsk-1/2-rep4", Fraction(1, 4)),
        ("64qam-205/256", "64qam-205/256", Fraction(615, 128)),
        ("qam16-128/256", "16qam-1/2", 2),
    ],
)
def test_mcs_names_are_read_in_any_usual_spelling(typed, name, efficiency):
    mcs = parse_mcs(typed)
    assert (mcs.name, mcs.efficiency) == (name, efficiency)
    assert {mcs} == {parse_mcs(name)}


@pytest.mark.parametrize(
    ("typed", "message"),
    [
        ("qspk-3/4", "did you mean 'qpsk-3/4'"),
        ("256qam-1/2", "unknown modulation"),
        ("qpsk-1/4", "at least 1/3"),
        ("qpsk-1/1", "below 1"),
        ("qpsk-1/0", "unknown MCS"),
        ("qpsk-1/2-rep0", "1 or more"),
    ],
)
def test_an_unknown_mcs_is_refused_with_its_cause(typed, message):
    with pytest.raises(ValueError, match=message):
        parse_mcs(typed)


def test_a_code_rate_must_be_exact():
    with pytest.raises(TypeError, match="Fraction"):
        Mcs("qpsk", 0.5)


def test_table_1_has_eleven_schemes_in_order_of_efficiency():
    bits = [float(mcs.efficiency) for mcs in TABLE_1]
    assert bits == pytest.approx([1 / 6, 1 / 4, 1 / 2, 1, 1.5, 2, 3, 3, 4, 4.5, 5])


@pytest.mark.parametrize(
    ("mcs", "slots", "blocks"),
    [
        ("qpsk-1/2", 23, (60, 48, 30)),
        ("qpsk-1/2", 7, (24, 18)),
        ("qpsk-1/2", 14, (48, 36)),
        ("qpsk-1/2-rep4", 16, (48, 48)),
        ("qpsk-3/4", 7, (36, 27)),
        ("64qam-5/6", 5, (60, 60, 30)),
        ("16qam-1/2", 0, ()),
    ],
)
def test_fec_blocks_follow_the_concatenation_rule(mcs, slots, blocks):
    assert fec_blocks(mcs, slots) == blocks


@pytest.mark.parametrize("mcs", TABLE_1, ids=str)
def test_fec_blocks_fill_the_slots_with_sizes_that_exist(mcs):
    for slots in range(1, 120):
        blocks = fec_blocks(mcs, slots)
        assert set(blocks) <= set(BLOCK_BYTES)
        assert 8 * sum(blocks) == 48 * slots * mcs.bits_per_symbol * mcs.code_rate


def test_fec_blocks_refuse_a_rate_that_802_16e_lacks():
    with pytest.raises(ValueError, match="64qam-205/256"):
        fec_blocks("64qam-205/256", 4)


def test_split_bytes_gives_equal_blocks_of_the_nearest_size():
    assert split_bytes(44) == (45,)
    assert split_bytes(700) == (360, 360)
    assert split_bytes(100, largest=60) == (48, 48)
    assert split_bytes(0) == ()
