import json

import numpy as np
import pytest
import xarray as xr

from emd16 import metrics

NAN = np.nan


def events(topic, drops, **columns):
    variables = {
        f"{topic}_{name}": (f"{topic}_event", np.array(values), {"units": units})
        for name, (values, units) in columns.items()
    }
    return xr.Dataset(variables, {"drop_id": np.arange(drops)})


def handovers():
    return events(
        "handover",
        3,
        event_drop_id=([0, 0, 1, 1, 2, 2, 2], "1"),
        failed=([False] * 6 + [True], "1"),
        ping_pong=([False, True, False, False, False, True, False], "1"),
        interruption_time=([40, 60, 50, 70, 60, 80, NAN], "ms"),
        data_loss=([0, 0, 30, 0, 0, 60, NAN], "byte"),
    )


def test_handover_metrics_follow_equations_96_to_99():
    summary = metrics.summarize(handovers())
    half = 4.302653 * 0.010 / np.sqrt(3)  # Student's t on the drops' means of 50, 60 and 70 ms
    assert summary["handover.interruption_time"]["value"] == pytest.approx(0.06)
    assert summary["handover.interruption_time"]["ci95"] == pytest.approx(
        [0.06 - half, 0.06 + half]
    )
    assert summary["handover.interruption_time.p95"]["value"] == pytest.approx(0.0775)
    assert summary["handover.data_loss"]["value"] == pytest.approx(8 * 90 / 6)
    assert summary["handover.failure_rate"]["value"] == pytest.approx(1 / 7)
    assert summary["handover.ping_pong_rate"]["value"] == pytest.approx(2 / 6)


@pytest.mark.parametrize(("drops", "mean"), [(1, 0.06), ([0], 0.05), ([0, 1], 0.055)])
def test_selecting_drops_selects_their_events(drops, mean):
    summary = metrics.summarize(handovers().sel(drop_id=drops))
    assert summary["handover.interruption_time"]["value"] == pytest.approx(mean)


def test_idle_latency_is_also_given_by_initiator():
    results = events(
        "idle",
        2,
        event_drop_id=([0, 0, 1, 1, 1], "1"),
        failed=([False] * 4 + [True], "1"),
        paged=([False, True, False, True, True], "1"),
        transition_latency=([50, 80, 60, 90, NAN], "ms"),
    )
    value = {name: entry["value"] for name, entry in metrics.summarize(results).items()}
    assert value["idle.transition_latency"] == pytest.approx(0.07)
    assert value["idle.device_initiated.transition_latency"] == pytest.approx(0.055)
    assert value["idle.network_initiated.transition_latency"] == pytest.approx(0.085)
    assert value["idle.failure_rate"] == pytest.approx(0.2)
    assert len(metrics.plot_results(results)["idle"].axes[0].lines) == 2


def test_the_handover_figure_has_the_cdf_of_each_metric():
    line = metrics.plot_results(handovers())["handover"].axes[0].lines[0]
    assert line.get_xdata()[1:] == pytest.approx([40, 50, 60, 60, 70, 80])


@pytest.mark.parametrize(
    ("kept", "words"), [([], "No handover ended"), ([6], "because no handover succeeded")]
)
def test_without_a_successful_handover_the_notes_say_so_and_nothing_is_nan(kept, words):
    results = handovers().isel(handover_event=kept)
    summary = metrics.summarize(results)
    json.dumps(summary, allow_nan=False)
    assert "handover.interruption_time" not in summary
    assert any(words in note for note in metrics.notes(results))
    assert not metrics.plot_results(results)
