"""Streaming video's outage and de-jitter buffer (EMD 10.4)."""

import numpy as np
import pytest
import xarray as xr

from emd16 import metrics


def test_streaming_is_judged_by_its_frames_and_reports_its_dry_time():
    def per_user(values, units=""):
        return ("direction", "user"), [values], {"units": units}

    # No user has over 2 % of late packets; the second has 3 % of late frames, the first just 2 %.
    results = xr.Dataset(
        {
            "traffic_model": ("user", ["video-streaming", "video-streaming", "video-telephony"]),
            **{f"packets_{name}": per_user([800] * 3) for name in ("offered", "delivered")},
            **{f"packets_{name}": per_user([0] * 3) for name in ("dropped", "pending", "overdue")},
            "packets_late": per_user([2, 3, 3]),
            "delay_sum": per_user([8.0] * 3, "s"),
            "calls": per_user([100] * 3),
            "late_frames": per_user([2, 3, 3]),
            "dry_time": per_user([100, 500, 0], "ms"),
        },
        {"direction": ["dl"]},
    )
    np.testing.assert_array_equal(metrics.user_outage(results).squeeze(), [0, 1, 0])
    assert not metrics.user_outage(results.drop_vars("late_frames")).any()
    summary = metrics.summarize(results)
    assert summary["dl.video-streaming.dry_time"]["value"] == pytest.approx(0.3)
    assert "dl.video-telephony.dry_time" not in summary
