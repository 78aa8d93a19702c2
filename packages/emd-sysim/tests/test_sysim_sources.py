"""The `[traffic]` table, and that each of its keys reaches the sources."""

from types import SimpleNamespace

import numpy as np
import pytest
from pydantic import ValidationError

from emd16 import traffic
from emd16.sysim.settings.traffic import MIXES, TrafficSettings
from emd16.sysim.sources import build_sources

SERVING = np.repeat(np.arange(3, dtype=np.int32), 40)


def build(table, drop=0, directions=("dl", "ul")):
    scenario = SimpleNamespace(traffic=TrafficSettings(**table), seed=1, directions=directions)
    return build_sources(scenario, drop, SERVING)


def offered(table, **options):
    """The times and sizes of 3 s of packets, of which one in fifty is lost."""
    sources, seen = build(table, **options), []
    for step in range(1, 61):
        for direction in options.get("directions", ("dl", "ul")):
            user, time, size, tag = sources.arrivals(direction, step / 20)
            sources.departures(direction, user, tag, step / 20, np.arange(len(user)) % 50 != 9)
            seen += [*time, *size]
    return seen


@pytest.mark.parametrize("mix", MIXES)
def test_every_mix_offers_packets_but_the_full_buffer(mix):
    assert len(build({"mix": mix.upper()}).arrivals("dl", 20.0).user) or mix == "full-buffer"


def test_the_default_is_a_full_buffer():
    sources = build({})
    assert sources.full_buffer.all()
    assert len(sources.arrivals("ul", 9.0).user) == 0


@pytest.mark.parametrize(
    ("mix", "change"),
    [
        ("voip", {"voip": {"codec": "G.729"}}),
        ("voip", {"voip": {"ip_version": 6}}),
        ("voip", {"voip": {"header_compression": False}}),
        ("voip", {"voip": {"jitter": False}}),
        ("voip", {"full_buffer_users": 1}),
        ("http", {"http": {"updated": True}}),
        ("http", {"http": {"persistent_share": 1}}),
        ("email", {"email": {"mapi_share": 0}}),
        ("nrtv", {"video": {"header_bytes": 40}}),
        ("vt", {"video": {"header_bytes": 40}}),
        ("video-trace", {"video": {"header_bytes": 40}}),
        ("video-trace", {"video": {"traces": str(traffic.SYNTHETIC_TRACE)}}),
        ("poisson", {"packet_bytes": 100}),
        ("poisson", {"rate": "0 kbit/s"}),
        ("constant-rate", {"packet_bytes": 100}),
        ("constant-rate", {"rate": "0.2 Mbit/s"}),
        ("constant-rate", {"rate": "64000 bit/s"}),
        ("email", {"tcp": {"network_delay": "10 ms"}}),
        ("email", {"tcp": {"timeout": "200 ms"}}),
        ("email", {"tcp": {"uploads": False}}),
        ("email", {"tcp": {"dl_start_rate": "100 kbit/s"}}),
        ("email", {"tcp": {"ul_start_rate": "100 kbit/s"}}),
    ],
)
def test_each_traffic_key_has_an_effect_and_survives_storage(mix, change):
    assert offered({"mix": mix, **change}) != offered({"mix": mix})
    settings = TrafficSettings(mix=mix, **change)
    assert TrafficSettings(**settings.model_dump(mode="json")) == settings


def test_the_return_delay_has_an_effect_in_a_run_of_one_direction():
    slow = {"mix": "email", "tcp": {"return_delay": "100 ms"}}
    assert offered(slow, directions=("ul",)) != offered({"mix": "email"}, directions=("ul",))


def test_drops_differ_and_repeat():
    assert offered({"mix": "ngmn"}) == offered({"mix": "ngmn"}) != offered({"mix": "ngmn"}, drop=1)


def test_shares_may_name_a_source_class(tmp_path, monkeypatch):
    (tmp_path / "my_beacons.py").write_text(
        "class Beacon:\n"
        "    def __init__(self, users, direction, rng): self.users = range(users)\n"
        "    def arrivals(self, start, stop): return self.users, stop, 5\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    as_table = {"mix": {"VoIP": 0.75, "my_beacons:Beacon": 0.25}}
    as_list = TrafficSettings(**as_table).model_dump(mode="json")
    assert as_list["mix"][0] == {"model": "voip", "share": 0.75}
    assert np.sum(build(as_list).arrivals("dl", 0.005).size == 5) == 30
    assert set(build({"mix": "my_beacons:Beacon"}).model) == {"Beacon"}


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"mix": "viop"}, "did you mean 'voip'"),
        ({"mix": {"voip": 0.5, "ftp": 0.6}}, "add up to 1, got 1.1"),
        ({"mix": []}, "add up to 1, got 0"),
        ({"mix": [{"model": "htp", "share": 1}]}, "did you mean 'http'"),
        ({"rate": "5 MHz"}, "wrong kind of unit"),
        ({"video": {"traces": ["absent.txt"]}}, "there is no file"),
    ],
)
def test_a_bad_traffic_table_is_refused(table, message):
    with pytest.raises(ValidationError, match=message):
        TrafficSettings(**table)


def test_downloads_alone_need_the_downlink():
    with pytest.raises(ValueError, match="without uploads"):
        build({"mix": "ftp", "tcp": {"uploads": False}}, directions=("ul",))
