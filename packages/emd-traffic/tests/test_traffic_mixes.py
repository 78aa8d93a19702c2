"""Mixes, a user's own source, the dataset, and bad input."""

import numpy as np
import pint
import pytest

from emd16 import traffic

Q = pint.get_application_registry().Quantity
SECOND = Q(1, "s")


def sources(mix, per_sector, sectors=57, **options):
    sector = np.tile(np.arange(sectors), per_sector)
    return traffic.Sources(traffic.Mix(mix, **options), sector, seed=1), sector


def test_every_sector_has_the_ngmn_mix_of_table_43():
    made, sector = sources("NGMN", 10)
    for name, users, bound, service_class, period in (
        ("voip", 3, 0.05, 0, 0.02),
        ("ftp", 1, np.inf, 2, 0),
        ("http", 2, np.inf, 2, 0),
        ("video-streaming", 2, 5, 1, 0),
        ("gaming", 2, 0.05, 1, 0),
    ):
        mine = made.model == name
        assert np.bincount(sector[mine]).tolist() == [users] * 57
        assert set(made.delay_bound[mine]) == {bound}
        assert set(made.service_class[mine]) == {service_class}
        assert set(made.period[mine]) == {period}
    assert set(made.model[:57]) == set(made.model)  # a user's number does not decide the model


def test_a_share_too_small_for_one_sector_holds_on_average():
    made, _ = sources({"voip": 0.98, "gaming": 0.02, "ftp": 0}, 5, sectors=4000)
    assert np.sum(made.model == "gaming") == pytest.approx(400, abs=4 * np.sqrt(4000 * 0.1 * 0.9))
    assert "ftp" not in made.model


@pytest.mark.parametrize(("given", "expected"), [(None, 10), (3, 3)])
def test_voip_with_full_buffer_fixes_the_number_of_full_buffers(given, expected):
    made, sector = sources("voip-full-buffer", 25, full_buffer_users=given)
    assert np.bincount(sector[made.full_buffer]).tolist() == [expected] * 57
    assert set(made.model[~made.full_buffer]) == {"voip"}
    assert not made.full_buffer[made.arrivals("dl", 1.0).user].any()


def test_the_dataset_has_units_time_order_and_each_packets_model():
    data = traffic.generate("ngmn", users=20, duration=Q(0.25, "min"), seed=1)
    assert dict(data.sizes).keys() == {"packet"}
    assert Q(1, data["time"].units) == SECOND
    assert Q(1, data["size"].units) == Q(8, "bit")
    assert np.all(np.diff(data["time"], prepend=0, append=15) >= 0)
    voip = data["model"] == data["model"].flag_meanings.split().index("voip")
    assert (len(set(data["user"].values[voip])), set(data["size"].values[voip])) == (6, {10, 36})


def test_a_seed_sequence_can_be_used_again():
    seed = np.random.SeedSequence(7)
    runs = [traffic.generate("ngmn", users=9, duration=SECOND, seed=s) for s in (seed, seed, 7)]
    assert runs[0].identical(runs[1])
    assert runs[0].identical(runs[2])


class PingPong:
    """Each user sends a packet a second after its last one left."""

    delay_bound = 0.3

    def __init__(self, users, direction, rng):
        self.due = np.full(users, 0.5)

    def arrivals(self, start, stop):
        user = np.flatnonzero((start < self.due) & (self.due <= stop))
        return user, self.due[user], 77

    def departures(self, user, time, delivered):
        self.due[user] = time + 1


def test_a_source_class_hears_of_its_own_packets():
    made, _ = sources({"voip": 0.5, PingPong: 0.5}, 6, sectors=1)
    mine = made.model == "PingPong"
    assert set(made.delay_bound[mine]) == {0.3}
    seen = []
    for now in 1.0, 2.0, 3.0:
        user, time, size, tag = made.arrivals("ul", now)
        made.departures("ul", user, tag, time + 0.125, True)
        seen += zip(user[size == 77], time[size == 77], strict=True)
    assert seen == [(user, t) for t in (0.5, 1.625, 2.75) for user in np.flatnonzero(mine)]


@pytest.mark.parametrize(
    ("returned", "message"),
    [
        (None, r"return \(user, time, size\)"),
        (([0, 1], [0.1, 0.2, 0.3], 9), "of one length"),
        (([0], Q([100], "ms"), 9), "plain arrays"),
        (([0], [0.1], ["big"]), "plain arrays"),
        (([2], [0.1], 9), "users from 0 to 1, got 2"),
        (([0], [np.nan], 9), "times in seconds"),
        (([0], [7.0], 9), "times in seconds"),
        (([0], [0.1], 0), "sizes"),
        (([0], [0.1], 9.5), "sizes"),
    ],
)
def test_a_faulty_source_class_is_named(returned, message):
    class Faulty(PingPong):
        def arrivals(self, start, stop):
            return returned

    with pytest.raises(ValueError, match=f"Faulty.arrivals must .*{message}"):
        traffic.generate(Faulty, users=2, duration=SECOND, seed=1)


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"model": "viop"}, ValueError, "did you mean 'voip'"),
        ({"model": {"voip": 0.5, "ftp": 0.4}}, ValueError, "add up to 1, got 0.9"),
        ({"model": {"voip": 1.5, "ftp": -0.5}}, ValueError, "from 0 to 1"),
        ({"model": {"voip": np.nan}}, ValueError, "from 0 to 1"),
        ({"model": ["voip", "ftp"]}, ValueError, "a share with each model"),
        ({"model": 3}, ValueError, "a name, a model or a source class"),
        ({"model": int}, ValueError, "needs a method arrivals"),
        ({"model": "full-buffer"}, ValueError, "no packet arrivals"),
        ({"model": "voip-full-buffer"}, ValueError, "needs more users"),
        ({"model": "nrtv", "direction": "ul"}, ValueError, "no uplink"),
        ({"direction": "up"}, ValueError, "choose from dl, ul"),
        ({"users": 0}, ValueError, "users"),
        ({"users": 2.5}, ValueError, "users"),
        ({"seed": -1}, ValueError, "seed"),
        ({"duration": 60}, TypeError, "duration must be a quantity"),
        ({"duration": Q(60, "m")}, pint.DimensionalityError, "duration"),
        ({"duration": Q(np.nan, "s")}, ValueError, "duration"),
        ({"duration": Q([1, 2], "s")}, ValueError, "duration"),
        ({"link_rate": Q(1, "MHz")}, pint.DimensionalityError, "link_rate"),
        ({"tcp": "reno"}, TypeError, "tcp must"),
        ({"users": 10**5, "duration": Q(1, "h")}, ValueError, "more than 50,000,000 packets"),
    ],
)
def test_generate_names_what_is_wrong(change, error, message):
    arguments = {"model": "voip", "users": 2, "duration": SECOND, "seed": 1} | change
    with pytest.raises(error, match=message):
        traffic.generate(**arguments)


@pytest.mark.parametrize(
    ("model", "option", "value"),
    [
        (traffic.VoIP, "codec", "opus"),
        (traffic.VoIP, "ip_version", 5),
        (traffic.VoIP, "jitter", "no"),
        (traffic.HTTP, "persistent_share", 50),
        (traffic.Email, "mapi_share", -1),
        (traffic.VideoStreaming, "header_bytes", 1500),
        (traffic.Poisson, "packet_bytes", 0),
        (traffic.ConstantRate, "rate", Q(-1, "bit/s")),
        (traffic.TCP, "timeout", Q(0, "s")),
    ],
)
def test_a_bad_option_is_named(model, option, value):
    with pytest.raises(ValueError, match=option):
        model(**{option: value})


def test_departures_of_packets_that_were_never_offered_are_refused():
    made, _ = sources("ngmn", 10, sectors=1)
    browser = np.flatnonzero(made.model == "http")[:1]
    for user, tag, time in ([10], [0], 0.1), ([-1], [0], 0.1), (browser, [0], 0.1):
        with pytest.raises(ValueError, match="arrivals"):
            made.departures("dl", user, tag, time, True)
    with pytest.raises(ValueError, match="arrivals"):
        made.departures("dl", np.flatnonzero(made.model == "video-streaming"), 0, 0.1, True)
    with pytest.raises(ValueError, match="direction"):
        made.arrivals("sideways", 1.0)


@pytest.mark.parametrize("time", [Q(5, "ms"), np.nan])
def test_sources_take_only_plain_finite_seconds(time):
    made = traffic.Sources("ftp", [0], seed=1)
    for call in (
        lambda: made.arrivals("dl", time),
        lambda: made.departures("dl", [0], [5], time, True),
        lambda: made.start_counting(time),
        lambda: made.statistics("dl", time),
    ):
        with pytest.raises(ValueError, match=r"plain|finite"):
            call()


@pytest.mark.parametrize(("option", "value"), [("uploads", "no"), ("directions", [])])
def test_a_bad_option_of_sources_is_named(option, value):
    with pytest.raises(ValueError, match=option):
        traffic.Sources("voip", [0], seed=1, **{option: value})


def test_a_name_with_spaces_stays_one_flag():
    source = type("Named", (PingPong,), {"name": "ping pong"})
    data = traffic.generate({source: 0.5, "voip": 0.5}, users=2, duration=SECOND, seed=1)
    assert data["model"].flag_meanings.split() == ["ping_pong", "voip"]
