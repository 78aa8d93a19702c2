"""Frame structure, permutations, places, maps and power control."""

from dataclasses import replace

import numpy as np
import pint
import pytest

from emd16 import mac
from emd16.mac.bursts import BURST
from emd16.mac.maps import Maps, uplink_control_slots
from emd16.mac.permutation import downlink_pusc, tile_map
from emd16.mac.places import Places

Q = pint.get_application_registry().Quantity
DOWN, UP = mac.Subframe.reference("dl"), mac.Subframe.reference("ul")
LAYOUTS = {
    "dl-pusc": DOWN,
    "ul-pusc": UP,
    "dl-amc": mac.Subframe.reference("dl", "amc"),
    "ul-amc": mac.Subframe.reference("ul", "amc"),
    "dl-reuse-3": replace(DOWN, reuse=3),
    "ul-5-mhz": replace(UP, subcarriers=408),
}


def bursts_of(**fields):
    bursts = np.zeros(len(next(iter(fields.values()))), BURST)
    for name, values in fields.items():
        bursts[name] = values
    return bursts


def test_the_reference_subframes_are_those_of_tables_1_2_and_6():
    assert (DOWN.symbols, UP.symbols) == (29, 18)
    assert (DOWN.subchannels, 2 * DOWN.slot_times, DOWN.slots) == (30, 22, 5 * 66)
    assert (UP.subchannels, 3 * UP.slot_times, UP.slots) == (35, 15, 5 * 35)
    assert (DOWN.partition_slots, UP.partition_slots) == (66, 35)


def test_band_amc_has_twelve_bands_and_reuse_3_a_third_of_the_subchannels():
    amc = LAYOUTS["dl-amc"]
    assert (amc.subchannels, amc.bands, amc.slots, amc.partition_slots) == (48, 12, 48 * 7, 28)
    assert [replace(each, reuse=3).subchannels for each in (DOWN, UP, amc)] == [10, 11, 16]


def test_overheads_and_data_share_the_frame_without_overlap():
    dimensions = 10e6 * 5e-3 * 29 / 47
    layer1, layer2 = DOWN.overheads(dimensions, signalling_slots=10)
    assert layer1 == pytest.approx(1 - 720 * 28 / dimensions)  # data tones after the preamble
    assert layer2 == pytest.approx((720 * 6 + 10 * 48) / dimensions)
    assert layer1 + layer2 + 320 * 48 / dimensions == pytest.approx(1)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"symbols": 8}, "no room for a slot"),
        ({"subcarriers": 20}, "no room for 1 subchannel"),
        ({"partitions": 331}, "partitions"),
        ({"direction": "down"}, "direction"),
        ({"reuse": 0}, "reuse"),
        ({"symbols": 28.5}, "symbols"),
    ],
)
def test_a_subframe_that_does_not_fit_is_refused(change, cause):
    with pytest.raises(ValueError, match=cause):
        replace(DOWN, **change)


@pytest.mark.parametrize(
    ("base", "subchannel", "used"),
    [(0, 0, [829, 836, 672, 684, 748, 751]), (5, 7, [247, 250, 434, 440, 447, 114])],
)
def test_downlink_pusc_gives_the_tones_of_802_16e(base, subchannel, used):
    # The check values number the 840 used tones of an even symbol, whose pilots are at 4 and 8.
    data = np.flatnonzero(~np.isin(np.arange(840) % 14, (4, 8)))
    assert data[downlink_pusc(base)[subchannel, :6]].tolist() == used


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_tile_belongs_to_one_subchannel(layout):
    for tiles in tile_map(LAYOUTS[layout], np.arange(57)):
        assert np.array_equal(np.sort(tiles.ravel()), np.arange(tiles.size))


def test_uplink_subchannels_span_the_band_and_never_coincide_between_sectors():
    tiles = tile_map(UP, np.arange(57))
    assert np.all(tiles // 35 == np.arange(6))
    assert len(np.unique(tiles.reshape(-1, 6), axis=0)) == 57 * 35


@pytest.mark.parametrize("tones", [12, 48, 192])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_places_count_each_slots_tiles(layout, tones):
    subframe, bases, rng = LAYOUTS[layout], np.array([0, 7, 40]), np.random.default_rng(1)
    places = Places(subframe, bases, tones, by_tile=False)
    tiles = tile_map(subframe, bases)
    tone_of = ((tiles + 0.5) / tiles[0].size * tones).astype(int)
    whole = np.bincount(tone_of[0].ravel(), minlength=tones) * subframe.slot_times
    for _ in range(3):  # later rounds meet the rows that earlier ones left
        first, slots = [0, 3, rng.integers(20)], rng.integers(1, 60, 3)
        bursts = bursts_of(sector=[0, 1, 2], first_slot=first, slots=slots)
        rows, power = places.locate(bursts), np.float32([1, 2, 3])
        sent = places.occupy(bursts, rows, power, np.arange(3, dtype=np.int32), 3)
        values = rng.random((3, tones), np.float32)
        means = places.mean_over_bursts(values, np.arange(3, dtype=np.int32), rows)
        for i in range(3):
            held = tone_of[i, (first[i] + np.arange(slots[i])) // subframe.slot_times].ravel()
            count = np.bincount(held, minlength=tones)
            assert places.share[rows[i]] == pytest.approx(count / held.size, abs=1e-6)
            assert sent[i] == pytest.approx(power[i] * count / np.maximum(whole, 1), abs=1e-5)
            assert means[i, 0] == pytest.approx(values[i, held].mean(), rel=1e-5)
            sampled = np.bincount(places.samples[rows[i]], minlength=tones)
            assert np.abs(sampled.cumsum() - count.cumsum() * tones / held.size).max() < 0.501


def test_a_burst_within_a_subchannel_keeps_its_place_beside_one_that_overlaps_it():
    places = Places(UP, np.array([0]), 48, by_tile=True)
    rows = places.locate(bursts_of(sector=[0] * 3, first_slot=[1, 0, 3], slots=[2, 35, 2]))
    assert np.count_nonzero(places.share[rows], axis=1).tolist() == [6, 7 * 6, 6]  # tiles


@pytest.mark.parametrize("bases", [(0, 0), (0, 1), (3, 50)])
def test_uplink_bursts_collide_on_the_tiles_that_they_share(bases):
    places = Places(UP, np.array(bases), 48, by_tile=True)
    bursts = bursts_of(sector=[0, 1], first_slot=[0, 0], slots=[35, 70])
    rows, both = places.locate(bursts), np.arange(2, dtype=np.int32)
    sent = places.occupy(bursts, rows, np.ones(2, np.float32), both, 2)
    heard = places.mean_over_bursts(sent, both[::-1].copy(), rows)[:, 0]
    tiles = tile_map(UP, np.array(bases))
    shared = len(np.intersect1d(tiles[0, :7], tiles[1, :14]))
    assert heard == pytest.approx([shared / 42, shared / 84], abs=1e-6)


def test_the_mean_over_a_band_takes_its_own_tones():
    places = Places(LAYOUTS["dl-amc"], np.zeros(1, int), 48, by_tile=False)
    values = np.random.default_rng(2).random((3, 48), np.float32)
    assert places.mean_over_bands(values) == pytest.approx(values.reshape(3, 12, 4).mean(2))


def test_maps_grow_by_one_entry_for_each_burst():
    maps = Maps([12], sectors=2)  # QPSK 1/2 with repetition 4
    # Fixed parts 88 + 48, CRC 32, zone switch 44, regions 160, ACKs 24, HARQ headers 76 + 44.
    assert maps.total_slots.tolist() == [4 + 516 / 12] * 2
    maps.enter("dl", np.zeros(5, int), np.zeros(5, int))
    maps.enter("ul", np.zeros(5, int), np.zeros(5, int))
    assert maps.total_slots == pytest.approx([47 + 5 * (40 + 37) / 12, 47])
    maps.clear()
    assert maps.total_slots.tolist() == [47, 47]


def test_a_sub_map_costs_a_pointer_and_makes_entries_cheaper():
    maps = Maps([12, 48], sectors=1)
    assert maps.slots.tolist() == [[np.ceil((516 + 44) / 12), (72 + 120) / 48]]
    assert maps.entry_slots("dl", np.array([0, 1])) == pytest.approx([40 / 12, 40 / 48])


def test_uplink_control_is_ranging_reports_and_acknowledgements():
    assert uplink_control_slots(np.array([0, 10]), np.array([0, 5])).tolist() == [6, 6 + 10 + 3]


def dbm(watts):
    return 10 * np.log10(watts) + 30


def test_the_open_loop_makes_up_a_share_of_the_loss_up_to_23_dbm():
    loss = np.array([80.0, 110, 126, 127, 150])
    wanted = -88 + 0.7 * loss
    full = mac.PowerControl(UP, Q(loss, "dB"))
    assert dbm(full.power) == pytest.approx(np.minimum(wanted, 23 - 10 * np.log10(168)))
    packets = mac.PowerControl(UP, Q(loss, "dB"), full_buffer=False)
    assert dbm(packets.power) == pytest.approx(np.minimum(wanted, 23 - 10 * np.log10(48)))
    covered = np.floor(10 ** ((23 - wanted) / 10) / 24)
    assert np.minimum(full.subchannels, 35).tolist() == np.clip(covered, 7, 35).tolist()


def test_the_closed_loop_reaches_its_target_or_the_cap():
    loss, noise_dbm, users = np.array([90.0, 120, 160]), -128, np.arange(3)
    control = mac.PowerControl(UP, Q(loss, "dB"), target_sinr=Q(5, "dB"), step=Q(0.5, "dB"))
    for _ in range(100):
        control.correct(users, 10 ** ((dbm(control.power) - loss - noise_dbm) / 10))
    assert (dbm(control.power) - loss - noise_dbm)[:2] == pytest.approx([5, 5], abs=0.501)
    assert dbm(168 * control.power[2]) == pytest.approx(23)


def test_a_burst_that_is_too_wide_for_the_power_is_sent_weaker():
    control = mac.PowerControl(UP, Q([150.0], "dB"), full_buffer=False)
    power = control.burst_power(bursts_of(user=[0], slots=[20]))
    assert dbm(power[0] * 4 * 24) == pytest.approx(23, abs=1e-4)
