"""Trace files as people save them, the synthetic traces, and the video receiver."""

import numpy as np
import pint
import pytest

from emd16 import traffic
from emd16.traffic.traces import read_trace, synthetic_traces

Q = pint.get_application_registry().Quantity

SIZES = [4520, 700, 120, 130, 650, 110, 90, 610]
ROWS = list(zip(range(1, 9), "IPBBPBBP", [0, 120, 40, 80, 240, 160, 200, 360], SIZES, strict=True))


def table(row="{} {} {} {}", head="", end="\n"):
    return head + "".join(row.format(*cells) + end for cells in ROWS)


@pytest.mark.parametrize(
    "content",
    [
        table().encode(),
        table(end="\r\n").encode("utf-8-sig"),
        table(end="\r").encode(),
        table("{}\t\t{}\t{}\t{}  ", end="\n\n").encode("utf-16"),
        table().encode("utf-16-be"),
        table(head="Café, 2nd take\n").encode("cp1252"),
        table(head="Frame No.\tFrametype\tTime[ms]\tLength [byte]\n-----\n").encode(),
        table("{},{},{},{},", head="frame,type,time,size\n").encode() + b",,,\n",
        table('"{}";"{}";"{},0";"{}"', head="sep=;\n").encode(),
        table("{} {} {}.0 {}.0 # a remark").lower().encode(),
        table("{3},{2},{0},{1}", head="# size,time,frame,type\n").encode(),
        table("{};{};{};{};35,2", head="frame;type;time;size;PSNR Y\n").encode(),
        b"no type time[s] size_bits\n"
        + "".join(f"{n} {kind} {t / 1000} {8 * size}\n" for n, kind, t, size in ROWS).encode(),
    ],
)
def test_a_trace_reads_the_same_however_it_was_saved(tmp_path, content):
    (path := tmp_path / "movie.txt").write_bytes(content)
    trace = read_trace(path)
    assert (trace.size.tolist(), trace.period) == (SIZES, pytest.approx(0.04))


@pytest.mark.parametrize(
    ("good", "bad", "message"),
    [
        ("3 B 40 120", "3 B 40", "line 3: expected 4 columns"),
        ("3 B 40 120", "3 B 40 -120", "line 3: the size must be a whole number"),
        ("3 B 40 120", "3 B 40 nan", "line 3: the size"),
        ("3 B 40 120", "3 B 40 12O", "line 3: the size"),
        ("3 B 40 120", "3 B 40 1e9", "line 3: a frame has at most"),
        ("3 B 40 120", "3 X 40 120", "line 3: the frame type"),
        ("3 B 40 120", "garbage", "line 3: expected 4 columns"),
        ("3 B 40 120\n", "", "line 3: the frame number 4 is not 1 after the 2 of line 2"),
        ("3 B 40 120\n", "3 B 40 120\n" * 2, "line 4: the frame number 3 repeats"),
        ("3 B 40 120", "3 B 120 120", "line [34]: the time"),
        ("4520", "4,520", "line 1: the size '4,520' is ambiguous"),
        ("4520", "4.520", "line 1: the size '4.520' is ambiguous"),
        ("1 I 0 4520", "#N/A I 0 4520", "line 1: the number"),
        ("8 P 360", "#REF! P 360", "line 8: the number"),
        ("1 I 0 4520", "1 I 0", "line 1: expected 4 columns"),
        ("1 I 0 4520", "1 I ? ?", "line 1: the time"),
        ("8 P 360 610\n", "8 P", "line 8: expected 4 columns"),
    ],
)
def test_a_damaged_trace_is_refused_with_its_line(tmp_path, good, bad, message):
    (path := tmp_path / "movie.txt").write_text(table().replace(good, bad))
    with pytest.raises(ValueError, match=f"movie.txt: {message}"):
        traffic.VideoTrace(files=path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "has 0 frames"),
        (b"\x89PNG\r\n\x1a\n\0\0", "has 0 frames"),
        (b"1 I 0 9\n2 P 0.04 9\n", "times are in milliseconds"),
        (None, "cannot read"),
    ],
)
def test_a_file_that_is_no_trace_is_refused(tmp_path, content, message):
    if content is not None:
        (tmp_path / "movie.txt").write_bytes(content)
    with pytest.raises(ValueError, match=message):
        traffic.VideoTrace(files=tmp_path / "movie.txt")


def test_a_trace_plays_in_row_order_from_a_random_frame_and_wraps(tmp_path):
    (path := tmp_path / "movie.txt").write_text(table())
    data = traffic.generate(traffic.VideoTrace(files=[path]), users=80, duration=Q(1, "s"), seed=1)
    firsts = set()
    for user in range(80):
        time, size = (data[name].values[data["user"].values == user] for name in ("time", "size"))
        frames = np.bincount(np.rint((time - time[0]) / 0.04).astype(int), size - 28)
        firsts.add(first := SIZES.index(frames[0]))
        assert frames.tolist() == [SIZES[(first + i) % 8] for i in range(25)]
    assert (firsts, data["size"].max()) == (set(range(8)), 1500)


def test_the_shipped_trace_says_that_it_is_synthetic():
    assert traffic.SYNTHETIC_TRACE.read_text().startswith("# SYNTHETIC")
    assert read_trace(traffic.SYNTHETIC_TRACE).period == pytest.approx(0.04)


def test_synthetic_traces_have_the_rates_and_hurst_parameters_of_table_67():
    rates = [52, 128, 70, 78.5, 65, 91, 267.5, 74.2, 212.4, 482, 55, 53]
    hurst = [0.84, None, 0.72, 0.61, 0.78, 0.86, 0.74, 0.58, 0.85, 0.8, 0.93, 0.77]
    for trace, rate, h in zip(synthetic_traces(), rates, hurst, strict=True):
        assert trace.size.mean() * 8 / trace.period == pytest.approx(rate * 1000, rel=1e-3)
        if h is None:
            assert np.ptp(trace.size) == 0
            continue
        # Differences of sums over m frames have a variance in proportion to m^(2H).
        spread = [np.diff(np.log(trace.size).reshape(-1, m).sum(axis=1)).var() for m in (1, 16)]
        assert np.log(spread[1] / spread[0]) / (2 * np.log(16)) == pytest.approx(h, abs=0.04)


def watch(model, delay, delivered=True, warm_up=0.0):
    """The statistics of 20 s in which every packet takes `delay`."""
    sources = traffic.Sources(traffic.Mix(model), np.zeros(3, int), directions=["dl"], seed=1)
    batches = []
    for step in range(1, 201):
        batches.append(sources.arrivals("dl", step / 10))
        user, time, _, tag = map(np.concatenate, zip(*batches, strict=True))
        due = ((step - 1) / 10 < time + delay) & (time + delay <= step / 10)
        sources.departures("dl", user[due], tag[due], time[due] + delay, delivered)
        if step / 10 == warm_up:
            sources.start_counting(warm_up)
    return sources.statistics("dl", 20.0)


def test_a_video_frame_is_a_packet_call(tmp_path):
    (path := tmp_path / "steady.txt").write_text("1 I 0 2000\n2 P 40 2000\n")
    counts = watch(traffic.VideoTrace(files=path), delay=0.2)
    assert counts["calls"].tolist() == [495] * 3
    assert counts["call_throughput"] == pytest.approx(2000 * 8 / 0.2)
    assert not (counts["late_frames"] + counts["dry_time"] + counts["tcp_bytes"]).any()


def test_the_dejitter_buffer_runs_dry_after_five_seconds():
    counts = watch("video-streaming", delay=8)
    assert counts["dry_time"] == pytest.approx(3, abs=0.1)  # to within a frame
    assert counts["late_frames"].tolist() == [150] * 3  # all but the last five seconds
    assert watch("video-streaming", delay=8, warm_up=7)["dry_time"] == pytest.approx(1, abs=0.1)
    assert not watch("video-telephony", delay=8)["dry_time"].any()


def test_lost_and_stuck_frames_are_late():
    lost, stuck = watch("video-streaming", 0.01, delivered=False), watch("video-streaming", 99)
    assert np.array_equal(lost["late_frames"], lost["calls"])
    assert (stuck["calls"].tolist(), stuck["late_frames"].tolist()) == ([190] * 3, [150] * 3)
    for counts in lost, stuck:
        assert counts["dry_time"] == pytest.approx(15)
        assert not counts["call_throughput"].any()
