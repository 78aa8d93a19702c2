"""Turn any simulator's packet log into the counters of a results dataset."""

import difflib
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from emd16.metrics.applications import CALL_MODELS, DELAY_RULES, FULL_BUFFER
from emd16.metrics.dataset import (
    DIRECTIONS,
    Flags,
    Floats,
    Quantity,
    has,
    magnitude,
    plain,
    read,
    scalar,
    variable,
)

# Upper edges: steps of 1 ms up to 100 ms, then of 5 % up to 1000 s.
_DELAY_BINS = np.concatenate([np.arange(1, 100) / 1e3, np.geomspace(0.1, 1e3, 189), [np.inf]])
_DECIMALS = 9  # of a second: so that 0.15 - 0.10 is not later than 0.05
_SHORTEST_UNFINISHED_CALL = 1.0  # s; a younger call says little about its rate
_USER_DIMS = ("direction", "drop_id", "user")


def tally_packets(
    log: xr.Dataset,
    *,
    end: Quantity,
    start: Quantity | None = None,
    traffic_model: str | Sequence[str] | None = None,
    delay_bound: Quantity | None = None,
    users: int | Sequence[Any] | None = None,
) -> xr.Dataset:
    """Count a packet log by user, as a results dataset for `summarize` and the other functions.

    Parameters
    ----------
    log : Dataset over one dimension
        `user`, `arrival` and `departure` (times; NaN if never delivered) and `size` (bytes or
        bits). Optional: `dropped` (bool; other undelivered packets are still queued), `call`
        (the packet call's number, or negative or NaN for none), `direction` ("dl" by default) and
        `drop_id`. The names may all start with `packet_`, as they do in stored results.
    end, start : Quantity [time]
        The counted span; it starts at 0 by default. A packet counts if it arrived in the span,
        and its bits count as throughput if it was delivered in it.
    traffic_model : str, or one for each user
        Selects the outage rule: "voip", "gaming", "http", ...
    delay_bound : Quantity [time], one or one for each user
        By default the EMD's for the model, or none.
    users : int or sequence
        How many users there are, or their labels. By default, those in the log, sorted.
    """
    first = 0.0 if start is None else scalar(start, "s", "start")
    last = scalar(end, "s", "end")
    if not -np.inf < first < last < np.inf:
        raise ValueError(f"end must be finite and after start, got {first} s to {last} s")
    if has(log, "packet_user"):
        named_so = {str(name): log.variables[name] for name in log if "packet" in log[name].dims}
        log = xr.Dataset({name.removeprefix("packet_"): v for name, v in named_so.items()})
    arrival, departure, bits = _columns(log)
    coords, owner = _owners(log, users)
    shape = tuple(len(labels) for labels in coords.values())
    named = np.asarray("packets" if traffic_model is None else traffic_model, dtype=str)
    models = np.strings.strip(np.strings.lower(_each_user(named, shape, "traffic_model")))
    if delay_bound is None:
        _warn_of_near_misses(models)
        bounds = np.array([DELAY_RULES[m].bound if m in DELAY_RULES else np.inf for m in models])
    else:
        bounds = _each_user(magnitude(delay_bound, "s", "delay_bound"), shape, "delay_bound")
    if not np.all(bounds > 0):
        raise ValueError(f"delay_bound must be positive, got {delay_bound}")

    dropped = _optional(log, "dropped") > 0 if has(log, "dropped") else np.zeros(len(owner), bool)
    dropped &= ~(departure > last)
    delivered = (departure <= last) & ~dropped
    pending = ~delivered & ~dropped
    counted = (arrival >= first) & (arrival < last)
    carried = np.where(delivered & (departure > first), bits, 0)
    age = (np.where(delivered, departure, last) - arrival).round(_DECIMALS)
    past = age > bounds[owner % shape[-1]].round(_DECIMALS)

    def total(weights: NDArray[Any]) -> Floats:
        return np.bincount(owner, weights, np.prod(shape)).reshape(shape).astype(np.float64)

    def histogram(chosen: Flags, rows: NDArray[np.intp], size: tuple[int, ...]) -> NDArray[Any]:
        cells = rows[chosen] * len(_DELAY_BINS) + np.searchsorted(_DELAY_BINS, age[chosen])
        counts = np.bincount(cells, minlength=np.prod(size) * len(_DELAY_BINS))
        return counts.reshape(*size, -1).astype(np.int32)

    found: dict[str, tuple[tuple[str, ...], NDArray[Any], str]] = {
        f"packets_{name}": (_USER_DIMS, total(chosen & counted).astype(np.int64), "")
        for name, chosen in (
            ("offered", counted),
            ("delivered", delivered),
            ("dropped", dropped),
            ("pending", pending),
            ("late", delivered & past),
            ("overdue", pending & past),
        )
    }
    delays = histogram(delivered & counted, owner, shape)
    ages = histogram(pending & counted, owner // shape[-1], shape[:-1])
    found |= {
        "throughput": (_USER_DIMS, total(carried) / (last - first), "bit/s"),
        "delay_sum": (_USER_DIMS, total(np.where(delivered & counted, age, 0)), "s"),
        "delay_bound": (_USER_DIMS, np.broadcast_to(bounds, shape).copy(), "s"),
        "traffic_model": (_USER_DIMS[1:], np.broadcast_to(models, shape[1:]).copy(), ""),
        "delay_histogram": ((*_USER_DIMS, "delay"), delays, ""),
        "pending_histogram": ((*_USER_DIMS[:2], "delay"), ages, ""),
    }
    if has(log, "call"):
        call = np.nan_to_num(_optional(log, "call"), nan=-1).astype(np.int64)
        live = (call >= 0) & (arrival < last) & (counted | pending | (departure > first))
        times = np.maximum(arrival, first), np.where(delivered, departure, arrival)
        columns = (column[live] for column in (owner, call, *times, carried, pending))
        calls, rates = _calls(*columns, last=last, owners=int(np.prod(shape)))
        found["calls"] = (_USER_DIMS, calls.reshape(shape), "")
        found["call_throughput"] = (_USER_DIMS, rates.reshape(shape), "bit/s")
    return xr.Dataset(
        {name: (dims, values, {"units": unit}) for name, (dims, values, unit) in found.items()},
        {
            **coords,
            "delay": ("delay", _DELAY_BINS, {"units": "s"}),
            "duration": ((), last - first, {"units": "s"}),
        },
    )


def _columns(log: xr.Dataset) -> tuple[Floats, Floats, Floats]:
    if len({variable(log, name).dims for name in ("user", "arrival", "departure", "size")}) > 1 or (
        log["user"].ndim != 1
    ):
        raise ValueError("a log's user, arrival, departure and size must share one dimension")
    arrival, departure = read(log, "arrival", "s"), read(log, "departure", "s")
    bits = read(log, "size", "bit")
    for wrong, fault in (
        (~np.isfinite(arrival), "has no finite arrival"),
        (departure < arrival, "departs before it arrives; an undelivered one departs at NaN"),
        (~(np.isfinite(bits) & (bits >= 0)), "has a negative or missing size"),
    ):
        if wrong.any():
            raise ValueError(f"packet {wrong.argmax()} of the log {fault}")
    return arrival, departure, bits


def _optional(log: xr.Dataset, name: str) -> Floats:
    """A column that may be one value for all packets."""
    if log[name].dtype.kind not in "biuf" or log[name].dims not in ((), log["user"].dims):
        raise ValueError(f"a log's {name} must be a number or a bool for each packet")
    return np.broadcast_to(read(log, name), log["user"].shape)


def _warn_of_near_misses(models: NDArray[np.str_]) -> None:
    """Any name may be a user's own model, but a misspelt one would have no late packets."""
    known = [*DELAY_RULES, *CALL_MODELS, FULL_BUFFER]
    for model in sorted(set(models.tolist()) - set(known)):
        for nearest in difflib.get_close_matches(model, known, n=1, cutoff=0.7):
            warnings.warn(
                f"traffic_model {model!r} has no rule in the EMD, so no packet counts as late; "
                f"did you mean {nearest!r}? If it is your own, give its delay_bound",
                stacklevel=3,
            )


def _owners(
    log: xr.Dataset, users: int | Sequence[Any] | None
) -> tuple[dict[str, NDArray[Any]], NDArray[np.intp]]:
    """The labels of each dimension, and each packet's flat index in (direction, drop_id, user)."""
    coords, places = {}, []
    for name, default in zip(_USER_DIMS, ("dl", 0, None), strict=True):
        given = plain(log[name]) if has(log, name) else np.array(default)
        given = np.strings.lower(given.astype(str)) if name == "direction" else given
        if has(log, name) and log[name].isnull().any():
            raise ValueError(f"packet {log[name].isnull().values.argmax()} has no {name}")
        labels, place = np.unique(given, return_inverse=True)
        if name == "user" and users is not None:
            known = np.arange(users) if isinstance(users, int | np.integer) else np.asarray(users)
            if known.ndim != 1 or len(set(known.tolist())) < len(known):
                raise ValueError(f"users must be a count, or distinct labels, got {users!r}")
            index = {label: position for position, label in enumerate(known.tolist())}
            if strangers := [label for label in labels.tolist() if label not in index]:
                raise ValueError(f"the log's user {strangers[0]!r} is not among `users`")
            labels, place = known, np.array([index[x] for x in labels.tolist()], np.intp)[place]
        if not len(labels):
            raise ValueError(f"the log has no packets, so its {name}s are unknown")
        coords[name] = labels
        places.append(np.broadcast_to(place, log["user"].shape))
    if unknown := set(coords["direction"].tolist()) - set(DIRECTIONS):
        raise ValueError(f"direction must be 'dl' or 'ul', got {min(unknown)!r}")
    return coords, np.ravel_multi_index(places, [len(labels) for labels in coords.values()])


def _each_user(values: Any, shape: tuple[int, ...], name: str) -> NDArray[Any]:
    if np.shape(values) not in ((), shape[-1:]):
        raise ValueError(f"{name} needs one value, or one for each of {shape[-1]} users")
    return np.broadcast_to(values, shape[-1:])


def _calls(*columns: NDArray[Any], last: float, owners: int) -> tuple[NDArray[np.int64], Floats]:
    """Each owner's number of calls and their mean throughput, equation (103)."""
    order = np.lexsort(columns[1::-1])
    owner, call, began, ended, bits, pending = (column[order] for column in columns)
    heads = np.flatnonzero(np.diff(owner, prepend=-1) | np.diff(call, prepend=-1))
    unfinished = np.logical_or.reduceat(pending, heads)
    span = np.where(unfinished, last, np.maximum.reduceat(ended, heads))
    span -= np.minimum.reduceat(began, heads)
    bits = np.add.reduceat(bits, heads)
    kept = np.where(unfinished, span >= _SHORTEST_UNFINISHED_CALL, (span > 0) | (bits == 0))
    rates = np.divide(bits, span, out=np.zeros(len(span)), where=span > 0)
    calls = np.bincount(owner[heads][kept], minlength=owners)
    return calls, np.bincount(owner[heads][kept], rates[kept], owners) / np.maximum(calls, 1)
