"""What a run records of streaming video (EMD 10.4)."""

import pytest

from emd16 import metrics, sysim


@pytest.mark.parametrize(("power", "dry"), [("46 dBm", 0), ("-90 dBm", 2)])
def test_a_starved_stream_runs_dry_and_its_frames_are_late(power, dry):
    """The buffer starts with 5 s of video, so with nothing delivered it is dry for 2 s of 7."""
    settings = {
        "drops": 1,
        "frames": 1400,
        "warmup_frames": 0,
        "directions": ["dl"],
        "layout": {"sites": 1, "users_per_sector": 1, "site_distance": "500 m"},
        "bs.power": power,
        "traffic.mix": "video-streaming",
    }
    results = sysim.run(sysim.load_scenario("baseline", settings), workers=1)
    summary = metrics.summarize(results)
    assert summary["dl.video-streaming.dry_time"]["value"] == pytest.approx(dry, abs=0.01)
    assert summary["dl.outage"]["value"] == bool(dry)
    assert (results["late_frames"] >= 15).all() if dry else not results["late_frames"].any()
