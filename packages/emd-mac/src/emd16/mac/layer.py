"""The MAC of one direction, for all sectors at once."""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from emd16.mac import allocation, candidates
from emd16.mac._checks import Array, Q, Seed, magnitude, probability, whole
from emd16.mac._jit import kernel
from emd16.mac.adaptation import LinkAdaptation, OuterLoop
from emd16.mac.bursts import BURST, LOST
from emd16.mac.feedback import Feedback
from emd16.mac.formats import Formats
from emd16.mac.frame import Subframe
from emd16.mac.harq import Harq, HarqRules
from emd16.mac.power import PowerControl
from emd16.mac.queues import DEPARTURE, FULL_BUFFER_BYTES, Headers, Queues
from emd16.mac.requests import Requests
from emd16.mac.schedulers import ProportionalFair, Scheduler, SchedulerView

_FORMAT_TYPES = (np.int32, np.float32, np.float64, np.int32, np.int32)
_NO_DEPARTURES = np.zeros(0, DEPARTURE)
_FRAME, _WINDOW = Q(5, "ms"), Q(1.5, "s")


@dataclass(frozen=True, kw_only=True)
class Flows:
    """What the MAC knows of each user's traffic. Each entry is one value, or one for each user.

    Attributes
    ----------
    full_buffer : bool
        Always has data, which needs no headers.
    delay_bound : Quantity [time]
        A packet that can no longer be delivered within it is dropped.
    service_class : int
        0 for voice, 1 for other real-time traffic, 2 for best effort.
    period : Quantity [time]
        Between the packets of a talk spurt; 0 for other traffic.
    """

    full_buffer: Any = False
    delay_bound: Any = Q(np.inf, "s")  # noqa: RUF009
    service_class: Any = 2
    period: Any = Q(0, "s")  # noqa: RUF009


class Mac:
    """Queues, link adaptation, scheduling and HARQ (EMD sections 5 to 7), with no radio.

    Each frame: `offer` the packets that have arrived, `assign` the bursts, decide by your own
    error model which are decoded, tell `update`, and post reports to `feedback`.

    Parameters
    ----------
    sector : int array (user,)
        Each user's serving sector, from 0.
    flows : Flows
        By default every user has a full buffer.
    power : PowerControl
        Limits the subchannels of an uplink user; without it there is no limit.
    predict_pairs : callable
        Turns uplink pairing on. For an int array (pair, 2) of users it returns their reports when
        they share slots: float32 dB, (pair, 2, band, column).
    pairing_candidates : int
        Users among whom pairs are sought at a time.
    persistent : bool
        Give talk spurts standing allocations.
    request_delay, request_error
        Frames that an uplink bandwidth request takes, and the probability that it is lost.
    frame_duration, delivery_time, fairness_window : Quantity [time]
        `delivery_time` runs from a frame's start to the end of its bursts; by default the frame.

    Attributes
    ----------
    active : bool array (user,)
        A user that is not active gets no grant.
    room, map_room : float arrays (sector,)
        The slots that bursts, and their entries in the map, may take in the next frame. In the
        downlink the entries also come out of `room`.
    map_cost : float array (user,)
        Slots that one entry takes.
    """

    def __init__(
        self,
        subframe: Subframe,
        formats: Formats,
        sector: ArrayLike,
        *,
        sectors: int | None = None,
        flows: Flows | None = None,
        scheduler: Scheduler | None = None,
        link_adaptation: LinkAdaptation | None = None,
        feedback: Feedback | None = None,
        harq: HarqRules | None = None,
        headers: Headers | None = None,
        power: PowerControl | None = None,
        predict_pairs: Callable[[Array], Array] | None = None,
        pairing_candidates: int = 10,
        persistent: bool = False,
        request_delay: int = 4,
        request_error: float = 0.0,
        frame_duration: Any = _FRAME,
        delivery_time: Any = None,
        fairness_window: Any = _WINDOW,
        seed: Seed = 0,
    ) -> None:
        self.sector = _serving_sectors(sector, sectors)
        users, sectors = len(self.sector), sectors or int(self.sector.max()) + 1
        columns, rng = int(formats.column.max()) + 1, np.random.default_rng(seed)
        flows, headers = flows or Flows(full_buffer=True), headers or Headers()
        self.subframe, self.formats, self.power = subframe, formats, power
        self.scheduler = scheduler or ProportionalFair()
        self.link_adaptation = link_adaptation or OuterLoop()
        self.feedback = feedback or Feedback(users, bands=subframe.bands, columns=columns)
        self.harq = Harq(users, harq or HarqRules(), rng)
        self._predict_pairs = predict_pairs
        self._check_parts_agree(users, columns)

        for name, value in vars(flows).items():
            if np.shape(value) not in ((), (1,), (users,)):
                raise ValueError(f"flows.{name} must be one value, or {users}: one for each user")

        def each_user(value: Any, dtype: type) -> Array:
            return np.broadcast_to(value, (users,)).astype(dtype)

        self._duration = float(magnitude("frame_duration", frame_duration, "s", least=1e-9))
        delivery = frame_duration if delivery_time is None else delivery_time
        self._delivery = float(magnitude("delivery_time", delivery, "s", least=0))
        self.full_buffer = each_user(flows.full_buffer, np.bool_)
        bound = each_user(magnitude("delay_bound", flows.delay_bound, "s", least=1e-9), np.float64)
        period = each_user(magnitude("period", flows.period, "s", least=0), np.float64)
        self._has_packets = not self.full_buffer.all()
        self.queues = Queues(bound, len(self.harq.last), headers)
        self._requests = None
        if subframe.direction == "ul" and self._has_packets:
            delay = whole("request_delay", request_delay, 0)
            error = probability("request_error", request_error)
            self._requests = Requests(period, delay, error, rng)

        self.active = np.ones(users, np.bool_)
        self.room = np.full(sectors, float(subframe.slots))
        self.map_room = np.full(sectors, np.inf)
        self.map_cost = np.zeros(users)
        # For an int array (pair, 2) of uplink users, says which may share slots; None for all.
        self.may_pair: Callable[[Array], Array] | None = None
        # The latest bursts' new bytes of data, and what has become of each: see `bursts`.
        self.payload, self.fate = np.zeros(0, np.int32), np.zeros(0, np.int8)
        self.view = SchedulerView(
            subframe.direction,
            frame=-1,
            rate=np.zeros((users, subframe.bands)),
            average=np.full(users, allocation.LEAST_AVERAGE),
            last_served=np.full(users, -1.0),
            backlog=np.where(self.full_buffer, FULL_BUFFER_BYTES, 0).astype(np.int64),
            waiting=np.zeros(users),
            delay_bound=bound,
            service_class=each_user(flows.service_class, np.int64),
            sector=self.sector,
        )
        group = whole("pairing_candidates", pairing_candidates, 1) if predict_pairs else 1
        rules = self._rules(headers, group, fairness_window)
        standing = np.zeros(users, allocation.STANDING)
        standing["period"] = np.round(period / self._duration) * persistent
        self._frame = self._lay_out_frame(rules, standing, sectors)
        self._spares_entries = persistent or rules.synchronous
        self._everything = np.ones(len(self._frame.bursts), np.bool_)
        self._retransmits = np.zeros(users, np.bool_)
        self._wanted_slots, self._urgency = np.zeros(users), np.zeros(users)
        self._stage = "updated"

    def offer(self, user: ArrayLike, time: ArrayLike, size: ArrayLike, tag: ArrayLike) -> None:
        """Queue packets: arrival `time` in seconds, `size` in bytes, and a `tag` of your own.

        They may be sent in the next frame that is assigned, so offer them once they have arrived.
        """
        user, size = np.ascontiguousarray(user, np.int32), np.ascontiguousarray(size, np.int32)
        time, tag = np.ascontiguousarray(time, np.float64), np.ascontiguousarray(tag, np.int64)
        if not user.shape == time.shape == size.shape == tag.shape:
            raise ValueError("user, time, size and tag must have one entry for each packet")
        if not len(user):
            return
        if self.full_buffer.take(user, mode="clip").any():
            raise ValueError("a user with a full buffer takes no packets; see Flows.full_buffer")
        self.queues.add(user, time, size, tag)
        if self._requests:
            self._requests.add(user, time, size)

    def observe(self, frame: int) -> SchedulerView:
        """Open a frame, as `assign` otherwise does, and return what a scheduler would see."""
        if self._stage == "observed" and frame == self.view.frame:
            return self.view
        if self._stage != "updated" or frame <= self.view.frame:
            raise ValueError("frames must rise, and each needs one call of assign, then of update")
        due = self._start_frame(frame)
        wants = (self.view.backlog, self.harq.free, np.ascontiguousarray(self.active, np.bool_))
        candidates.gather(self._frame.candidates, self.sector, wants, due, self._retransmits)
        allocation.predict_rates(self._frame, self._wanted_slots)
        self._stage = "observed"
        return self.view

    def assign(self, frame: int, priorities: ArrayLike | None = None) -> Array:
        """Grant this frame's bursts, by the scheduler's priorities or by those given.

        Returns a record array, valid until the next call, with the fields `user`, `sector`,
        `band`, `first_slot`, `slots`, `format`, `size` (bytes), `attempt` (0 on the first try),
        `original_slots`, `process`, `partner` (the index of the burst on the same slots, or -1)
        and `signalled`.
        """
        view, state = self.observe(frame), self._frame
        wanted = self.scheduler.priorities(view) if priorities is None else priorities
        state.users.priority[:] = self.checked(wanted)
        if state.rules.group > 1:
            state = self._value_pairs(state)
        room, map_room = (
            np.ascontiguousarray(self.room, float),
            np.ascontiguousarray(self.map_room, float),
        )
        bursts = state.bursts[: allocation.allocate(state, int(frame), room, map_room)]
        self.harq.start(bursts)
        self.payload = state.payload[: len(bursts)]
        if self._has_packets:
            self.queues.fill(bursts, view.backlog, self.payload)
        self._stage = "assigned"
        return bursts

    def update(self, decoded: ArrayLike, heard: ArrayLike | None = None) -> Array:
        """Learn which of the frame's bursts were decoded, and whose map entry was `heard`.

        Returns the packets that left, as a record array with the fields `user`, `arrival`,
        `size`, `tag` and `delivered`. They left at `delivery_time(frame)`.
        """
        bursts, frame = self._frame.bursts[: len(self.payload)], self.view.frame
        decoded = np.ascontiguousarray(decoded, np.bool_)
        everything = self._everything[: len(bursts)]
        heard = everything if heard is None else np.ascontiguousarray(heard, np.bool_)
        if not (self._stage == "assigned" and decoded.shape == heard.shape == bursts.shape):
            raise ValueError("update follows assign, with one entry for each of its bursts")
        self._stage = "updated"
        in_time = everything
        if self._has_packets:
            next_delivery = self.delivery_time(frame + self.harq.rules.round_trip)
            in_time = self.queues.deadlines(bursts) >= next_delivery
        self.fate = self.harq.update(frame, bursts, decoded, heard, in_time)
        if self._spares_entries:
            self._note_missed_entries(bursts, heard)
        if self._has_packets:
            self.queues.settle(bursts, self.fate)
        if self._requests:
            self._requests.update(bursts, self.payload, self.fate, self.queues.ledger.queued)
        return self.queues.take_departures() if self._has_packets else _NO_DEPARTURES

    def checked(self, priorities: ArrayLike) -> Array:
        """`priorities` as an array over (user, band or 1), if they are fit to schedule by.

        :meta private:
        """
        priority, shape = np.asarray(priorities, np.float64), self.view.rate.shape
        if priority.shape not in (shape, shape[:1], (shape[0], 1)):
            raise ValueError(
                f"a scheduler's priorities must have shape (user,) or (user, band) = {shape}, "
                f"got {priority.shape}"
            )
        if not _all_within(priority.ravel(), 0.0, sys.float_info.max):
            raise ValueError(
                "a scheduler's priorities must be finite and 0 or more, got values from "
                f"{priority.min()} to {priority.max()} in frame {self.view.frame}"
            )
        return priority.reshape(shape[0], -1)

    def delivery_time(self, frame: int) -> float:
        """When the bursts of this frame end, in seconds."""
        return frame * self._duration + self._delivery

    def move(self, users: Array, sector: Array, *, keep_queues: bool = True) -> None:
        """Hand these users to other sectors, between frames.

        What they had in HARQ is lost and their reports are void; the next `update` returns the
        packets that this cost.
        """
        users = np.ascontiguousarray(users, np.int32)
        if self._stage != "updated":
            raise ValueError("users move between frames: after update, before observe or assign")
        if not len(users):
            return
        if not 0 <= users.min() <= users.max() < len(self.sector):
            raise ValueError(f"users must be from 0 to {len(self.sector) - 1}, got {users}")
        self.sector[users] = _serving_sectors(sector, len(self.room))
        aborted = self.harq.abort(users)
        self.queues.settle(aborted, np.full(len(aborted), LOST, np.int8))
        if not keep_queues:
            self.queues.flush(users)
        self.feedback.forget(users)
        self._frame.users.standing["slots"][users] = 0

    def _start_frame(self, frame: int) -> Array:
        """Bring every input of the allocation up to date, and return the due retransmissions."""
        view = self.view
        view.frame = frame
        self.feedback.advance(frame)
        due, users, acknowledged = self.harq.collect(frame)
        if len(users):
            self.link_adaptation.update(users, acknowledged)
        if self._has_packets:
            known = self.queues.ledger.queued
            if self._requests:
                self._requests.advance(frame, known)
                known = self._requests.known
            now, delivery = frame * self._duration, self.delivery_time(frame)
            self.queues.survey(now, delivery, known, view.backlog, view.waiting)
        state = self._frame
        state.users.backlog[:], state.users.processes[:] = view.backlog, self.harq.free
        state.users.subchannels[:] = self.power.subchannels if self.power else state.rules.slots
        if (backoff := self._backoff()).shape == state.users.backoff.shape:
            state.users.backoff[:] = backoff
        else:
            self._frame = state._replace(users=state.users._replace(backoff=backoff.copy()))
        return due

    def _note_missed_entries(self, bursts: Array, heard: Array) -> None:
        """The base station notices the silence, and signals afresh what such an entry began."""
        missed = bursts["signalled"] & ~heard
        self._frame.unheard[bursts["process"]] = missed
        self._frame.users.standing["slots"][bursts["user"][missed & (bursts["attempt"] == 0)]] = 0

    def _backoff(self) -> Array:
        backoff = np.ascontiguousarray(self.link_adaptation.backoff(self.feedback), np.float32)
        shape = (len(self.sector), len(self.formats.rate))
        if backoff.shape not in (shape[:1], shape) or not _all_within(
            backoff.ravel(), -np.inf, np.inf
        ):
            raise ValueError(
                f"{type(self.link_adaptation).__name__}.backoff must return an array without NaN "
                f"of shape (user,) or (user, format) = {shape}, got shape {backoff.shape}"
            )
        return backoff.reshape(shape[0], -1)

    def _value_pairs(self, state: allocation.Frame) -> allocation.Frame:
        assert self._predict_pairs is not None
        count = candidates.form_pairs(
            state.candidates,
            state.users.priority,
            self._retransmits,
            self._wanted_slots,
            state.rules.group,
            np.ascontiguousarray(self.room, float),
            state.rules.partition_slots,
            self._urgency,
        )
        if not count:
            return state
        predicted = self._predict_pairs(state.candidates.pairs[:count])
        reports = np.ascontiguousarray(predicted, np.float32)
        if reports.shape != (shape := (count, 2, *self.feedback.store.shape[1:])):
            raise ValueError(f"predict_pairs must return shape {shape}, got {reports.shape}")
        state = state._replace(pairs=state.pairs._replace(reports=reports))
        allocation.value_pairs(state)
        if self.may_pair:
            state.pairs.worth[:count][~self.may_pair(state.candidates.pairs[:count])] = 0
        return state

    def _check_parts_agree(self, users: int, columns: int) -> None:
        subframe, (_, bands, reported) = self.subframe, self.feedback.store.shape
        if (self.feedback.users, bands) != (users, subframe.bands) or reported < columns:
            raise ValueError(
                f"feedback must have {users} users, {subframe.bands} band(s) and {columns} "
                f"column(s), got {self.feedback.users}, {bands} and {reported}"
            )
        if self.formats.size.shape[1] <= subframe.partition_slots:
            raise ValueError(f"formats must cover bursts of {subframe.partition_slots} slots")
        if subframe.direction == "dl" and (self.power or self._predict_pairs):
            raise ValueError("power and predict_pairs belong to the uplink")
        if self.power and len(self.power.power) != users:
            raise ValueError(f"power must have {users} users, got {len(self.power.power)}")
        if not callable(getattr(self.scheduler, "priorities", None)):
            raise ValueError(f"{type(self.scheduler).__name__} has no method priorities(view)")

    def _rules(self, headers: Headers, group: int, fairness_window: Any) -> allocation.Rules:
        subframe, harq = self.subframe, self.harq.rules
        window = float(magnitude("fairness_window", fairness_window, "s", least=2 * self._duration))
        return allocation.Rules(
            slots=int(subframe.slots),
            slot_times=int(subframe.slot_times),
            partition_slots=int(subframe.partition_slots),
            overhead_bytes=sum(whole("each of headers", size, 0) for size in headers),
            group=group,
            uplink=subframe.direction == "ul",
            synchronous=bool(harq.synchronous),
            adaptive=bool(harq.adaptive),
            takes_turns=bool(getattr(self.scheduler, "takes_turns", False)),
            fairness_exponent=float(getattr(self.scheduler, "fairness_exponent", 0)),
            frame_duration=self._duration,
            window=window,
        )

    def _lay_out_frame(
        self, rules: allocation.Rules, standing: Array, sectors: int
    ) -> allocation.Frame:
        view, (users, bands) = self.view, self.view.rate.shape
        contenders = candidates.Candidates.empty(users, sectors, len(self.harq.last), rules.group)
        most_bursts = min(2 * sectors * rules.slots, len(self.harq.last))
        partitions = self.subframe.partitions or self.subframe.bands
        return allocation.Frame(
            rules=rules,
            formats=Formats(*map(np.ascontiguousarray, self.formats, _FORMAT_TYPES)),
            users=allocation.Users(
                backlog=view.backlog.copy(),
                cut_bytes=self.queues.cut_bytes,
                processes=self.harq.free.copy(),
                subchannels=np.zeros(users, np.int32),
                weight=np.zeros((users, bands)),
                standing=standing,
                priority=np.zeros((users, bands)),
                waiting=view.waiting,
                average=view.average,
                last_served=view.last_served,
                map_cost=self.map_cost,
                backoff=np.zeros((users, 1), np.float32),
                report_rows=self.feedback.rows,
                reports=self.feedback.store,
                rate=view.rate,
            ),
            candidates=contenders,
            pairs=allocation.Pairs(
                np.zeros((0, 2, bands, 1), np.float32),
                np.zeros((len(contenders.pairs), 2, bands), np.float32),
            ),
            decay=(1 - self._duration / (rules.window * partitions))
            ** np.arange(1, partitions + 1),
            last=self.harq.last,
            unheard=np.zeros(len(self.harq.last), np.bool_),
            sector=np.zeros(1, allocation.SECTOR),
            gaps=np.zeros(bands + rules.slots, allocation.GAP),
            bursts=np.zeros(most_bursts, BURST),
            payload=np.zeros(most_bursts, np.int32),
        )


@kernel
def _all_within(values: Array, least: float, most: float) -> bool:
    """NaN is not."""
    outside = 0
    for i in range(len(values)):
        outside += not (values[i] >= least) & (values[i] <= most)
    return outside == 0


def _serving_sectors(sector: ArrayLike, sectors: int | None) -> Array:
    given = np.asarray(sector)
    if not (given.ndim == 1 and given.size and given.dtype.kind in "iu" and given.min() >= 0):
        raise ValueError("sector must list each user's serving sector, as whole numbers from 0")
    if sectors is not None and given.max() >= sectors:
        raise ValueError(f"sector must be below sectors = {sectors}, got {given.max()}")
    return given.astype(np.int32)
