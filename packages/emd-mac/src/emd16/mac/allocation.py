"""Turning priorities into bursts: formats, sizes and places (EMD 5.1, 7 and appendix F).

In each sector retransmissions go first, then standing allocations, then new data by priority. In
the uplink a second user may share a burst's slots (collaborative spatial multiplexing).
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from emd16.mac._checks import Array
from emd16.mac._jit import inline, typed_once
from emd16.mac.candidates import NOWHERE, Candidates
from emd16.mac.formats import Formats
from emd16.mac.queues import FULL_BUFFER_BYTES

# Integers of one width let each helper below be compiled once.
_wide: Callable[[Any], int] = np.int64  # type: ignore[assignment]
# Unsigned indices spare numba's test for negative ones.
_index: Callable[[Any], int] = np.uint64  # type: ignore[assignment]

LEAST_AVERAGE = 1.0  # bit/s; it keeps the priority of a long-silent user finite
_TURN_TAKEN = 1e-6
# A weak user is better off with whole packets and HARQ than with fragments that are mostly headers.
_FRAGMENT_TO_HEADERS = 5
# A standing allocation is signalled afresh once its format is this far from the right one.
_STANDING_HYSTERESIS_DB = 3.0
_STANDING_MISSES = 2

STANDING = np.dtype(
    [
        ("frame", np.int64),  # its next occasion
        ("slots", np.int32),  # 0 if there is none
        ("format", np.int32),
        ("band", np.int32),
        ("period", np.int32),  # frames; 0 if the user never gets one
    ],
    align=True,
)
SECTOR = np.dtype(
    [
        ("frame", np.int64),
        ("room", np.float64),  # slots left
        ("map_room", np.float64),  # slots left for entries in the map
        ("bursts", np.int64),  # of all sectors so far
        ("served", np.int64),  # places granted
        ("gaps", np.int64),
    ]
)
GAP = np.dtype([("first", np.int32), ("slots", np.int32), ("band", np.int32)])


class Rules(NamedTuple):
    """What stays the same from frame to frame."""

    slots: int
    slot_times: int
    partition_slots: int
    overhead_bytes: int  # of a burst that carries a fragment
    group: int  # users among whom pairs are sought; 1 for no pairs
    uplink: bool
    synchronous: bool
    adaptive: bool
    takes_turns: bool
    fairness_exponent: float
    frame_duration: float
    window: float  # T_PF in seconds


class Users(NamedTuple):
    """Arrays over users. The first six are used up as bursts are granted."""

    backlog: Array
    cut_bytes: Array  # that the first cut adds to the backlog, beside a further burst's overhead
    processes: Array
    subchannels: Array  # that the mobile's power covers
    weight: Array  # (user, band): priority for new data
    standing: Array
    priority: Array  # (user, band)
    waiting: Array  # seconds
    average: Array
    last_served: Array
    map_cost: Array  # slots that an entry in the map takes
    backoff: Array  # (user, 1 or format), dB
    report_rows: Array
    reports: Array  # (row, band, column), dB
    rate: Array  # (user, band): bits a slot when alone


class Pairs(NamedTuple):
    """Arrays over (pair, member, band)."""

    reports: Array  # with a last axis of columns, dB
    worth: Array  # rate in this pair over rate alone


class Frame(NamedTuple):
    """All that the kernels below share. Each entry has the same type in every MAC and frame."""

    rules: Rules
    formats: Formats
    users: Users
    candidates: Candidates
    pairs: Pairs
    decay: Array  # of the average after 1, 2, ... partitions: (1 - 1/N_PF) to those powers
    last: Array  # each HARQ process's latest burst
    unheard: Array  # whether the user missed that burst's entry in the map
    sector: Array  # one SECTOR record, for the sector in hand
    gaps: Array  # its runs of free slots
    bursts: Array
    payload: Array  # the bytes of each that are new


# Formats and sizes


@inline
def _slots_for(formats: Formats, format_: int, backlog: int, limit: int) -> int:
    if backlog >= formats.size[format_, limit]:
        return limit
    step = formats.step[format_]
    slots: int = int(np.ceil(backlog / (formats.rate[format_] * step) - 1e-9)) * step
    return min(slots, limit)


@inline
def _margin(f: Frame, user: int, report: Array, format_: int, slots: int) -> Any:
    row, backoff = _index(format_), f.users.backoff[_index(user)]
    own = backoff[row] if len(backoff) > 1 else backoff[0]
    needed = f.formats.threshold[row, _index(slots)] + own
    return report[_index(f.formats.column[row])] - needed


@inline
def _useless_bytes(f: Frame, user: int) -> int:
    """The largest burst that carries none of this user's data."""
    backlog: int = f.users.backlog[user]
    return 0 if backlog == FULL_BUFFER_BYTES else min(f.rules.overhead_bytes, backlog - 1)


@inline
def _limit(f: Frame, user: int) -> int:
    """The longest burst that this user's power covers."""
    covered: int = f.users.subchannels[user] * f.rules.slot_times
    return max(min(f.rules.partition_slots, covered), 0)


@inline
def _choose(f: Frame, user: int, report: Array, limit: int) -> tuple[int, int]:
    """The fastest format that meets the target, or else the slowest worth using, and its slots."""
    backlog = f.users.backlog[user] or FULL_BUFFER_BYTES
    chosen = 0
    if backlog == FULL_BUFFER_BYTES and f.formats.size[0, limit]:
        # All formats take the same slots, and a search without branches is the quicker.
        for format_ in range(1, len(f.formats.rate)):
            chosen = format_ if _margin(f, user, report, format_, limit) >= 0 else chosen
        return chosen, limit
    chosen = len(f.formats.rate) - 1
    least = (
        1
        if backlog == FULL_BUFFER_BYTES
        else max(min(backlog, _FRAGMENT_TO_HEADERS * f.rules.overhead_bytes), 1)
    )
    while True:
        slots = _slots_for(f.formats, chosen, backlog, limit)
        if chosen == 0 or _margin(f, user, report, chosen, slots) >= 0:
            return chosen, slots
        if f.formats.size[chosen - 1, limit] < least:
            return chosen, slots
        chosen -= 1


@typed_once
def predict_rates(f: Frame, wanted_slots: Array) -> None:
    """Write each candidate's rate in each band, and the slots that it could use alone."""
    users = f.users
    users.rate.fill(0)
    for user in f.candidates.users[: f.candidates.start[-1]]:
        best = 0.0
        for band in range(users.rate.shape[1]):
            format_, _ = _choose(
                f, user, users.reports[users.report_rows[user], band], _limit(f, user)
            )
            users.rate[user, band] = 8 * f.formats.rate[format_]
            best = max(best, f.formats.rate[format_])
        wanted_slots[user] = np.inf
        if users.backlog[user] != FULL_BUFFER_BYTES:
            covered = users.subchannels[user] * f.rules.slot_times
            wanted_slots[user] = min(np.ceil(users.backlog[user] / best), covered)
    for process in f.candidates.due[: f.candidates.due_start[-1]]:
        wanted_slots[f.last[process].user] += f.last[process].original_slots


@inline
def _bears(f: Frame, user: int, report: Array, format_: int, slots: int) -> bool:
    """Whether a user can share slots: packets, which have deadlines, must still meet the target."""
    full = f.users.backlog[user] == FULL_BUFFER_BYTES
    return bool(full or _margin(f, user, report, format_, slots) >= 0)


@inline
def _members(f: Frame, pair: int) -> tuple[int, int]:
    one, other = f.candidates.pairs[_index(pair), 0], f.candidates.pairs[_index(pair), 1]
    return _wide(np.uint32(one)), _wide(np.uint32(other))  # so that their sign is known


@typed_once
def value_pairs(f: Frame) -> None:
    """Write what each member of each pair would keep of its rate, padding apart."""
    reports = f.pairs.reports
    for pair in range(len(reports)):
        one, other = _members(f, pair)
        limit = min(_limit(f, one), _limit(f, other))
        for band in range(f.users.rate.shape[1]):
            first, first_slots = _choose(f, one, reports[pair, 0, band], limit)
            second, second_slots = _choose(f, other, reports[pair, 1, band], limit)
            scale = 8 / max(first_slots, second_slots, 1)
            scale *= _bears(f, one, reports[pair, 0, band], first, first_slots)
            scale *= _bears(f, other, reports[pair, 1, band], second, second_slots)
            worth = f.pairs.worth[pair]
            worth[0, band] = f.formats.rate[first] * first_slots * scale / f.users.rate[one, band]
            worth[1, band] = (
                f.formats.rate[second] * second_slots * scale / f.users.rate[other, band]
            )


# Places


@inline
def _open_sector(f: Frame, room: float, map_room: float) -> None:
    sector, bands = f.sector[0], f.users.rate.shape[1]
    sector.room, sector.map_room, sector.served, sector.gaps = room, map_room, 0, bands
    for band, gap in enumerate(f.gaps[:bands]):
        gap.slots = f.rules.slots // bands
        gap.first, gap.band = band * gap.slots, band


@inline
def _find_gap(f: Frame, band: int, slots: int) -> Any:
    """The band's first gap that holds these slots, or else its longest."""
    longest = f.gaps[band]
    for gap in f.gaps[: f.sector[0].gaps]:
        if gap.band == band:
            if gap.slots >= slots:
                return gap
            if gap.slots > longest.slots:
                longest = gap
    return longest


@inline
def _take_from(gap: Any, slots: int) -> int:
    first: int = gap.first
    gap.first += slots
    gap.slots -= slots
    return first


@inline
def _take_exactly(f: Frame, first: int, slots: int) -> bool:
    sector = f.sector[0]
    for gap in f.gaps[: sector.gaps]:
        if gap.first <= first and first + slots <= gap.first + gap.slots:
            rest = f.gaps[sector.gaps]
            rest.first, rest.band = first + slots, gap.band
            rest.slots = gap.first + gap.slots - rest.first
            gap.slots = first - gap.first
            sector.gaps += 1
            return True
    return False


@inline
def _room(f: Frame, map_cost: float) -> int:
    """Slots left for a burst whose entry in the map takes `map_cost`."""
    sector = f.sector[0]
    if map_cost > sector.map_room:
        return 0
    return int(sector.room - (0.0 if f.rules.uplink else map_cost) + 1e-9)


# Bursts


@inline
def _emit(f: Frame, user: int, place: tuple[int, int, int, int], signalled: bool) -> Any:
    """Start a burst at (sector, band, first slot, slots), and charge the user and the map."""
    sector, users = f.sector[0], f.users
    burst = f.bursts[sector.bursts]
    f.payload[sector.bursts] = 0
    sector.bursts += 1
    burst.sector, burst.band, burst.first_slot, burst.slots = place
    burst.user, burst.signalled, burst.partner = user, signalled, NOWHERE
    if signalled:
        sector.map_room -= users.map_cost[user]
        sector.room -= 0.0 if f.rules.uplink else users.map_cost[user]
    if f.rules.uplink:
        users.subchannels[user] -= -(-burst.slots // f.rules.slot_times)
    return burst


@inline
def _retire_if_spent(f: Frame, user: int) -> None:
    users = f.users
    least = f.rules.partition_slots if users.backlog[user] == FULL_BUFFER_BYTES else 1
    if users.backlog[user] == 0 or users.processes[user] == 0 or _limit(f, user) < least:
        users.weight[user].fill(0)


@inline
def _emit_new(
    f: Frame, user: int, place: tuple[int, int, int, int], format_: int, signalled: bool
) -> None:
    """Grant new data, and update the user's average as appendix F does after each partition."""
    rules, users, slots = f.rules, f.users, place[3]
    backlog = users.backlog[user]
    while signalled and format_ and f.formats.size[format_ - 1, slots] >= backlog:
        report = f.users.reports[f.users.report_rows[user], place[1]]
        if _margin(f, user, report, format_ - 1, slots) < _margin(f, user, report, format_, slots):
            break
        format_ -= 1  # slots that would hold only padding buy a more robust format
    burst = _emit(f, user, place, signalled)
    burst.format, burst.size = format_, f.formats.size[format_, slots]
    burst.original_slots, burst.attempt = slots, 0
    f.payload[f.sector[0].bursts - 1] = burst.size
    users.processes[user] -= 1
    if backlog != FULL_BUFFER_BYTES:
        rest = backlog - burst.size
        users.backlog[user] = rest + rules.overhead_bytes + users.cut_bytes[user] if rest > 0 else 0
        users.cut_bytes[user] = 0
    standing = users.standing[user]
    if standing.period and (not signalled or (standing.slots == 0 and backlog <= burst.size)):
        # A new one falls where the packets arrive, however long its first packet had to wait.
        waited = (
            int(users.waiting[user] / rules.frame_duration) % standing.period if signalled else 0
        )
        standing.frame, standing.slots = f.sector[0].frame + standing.period - waited, slots
        standing.format, standing.band = format_, place[1]

    # All averages decay together at the end of the frame, so later grants are scaled up instead.
    served = f.sector[0].served
    before = users.average[user]
    decay = f.decay[min(served, len(f.decay) - 1)]
    users.average[user] += 8 * min(burst.size, backlog) / (rules.window * decay)
    users.last_served[user] = f.sector[0].frame + served / (served + rules.slots)
    factor = _TURN_TAKEN if rules.takes_turns else 1.0
    if rules.fairness_exponent == 1:  # by far the commonest, and a power is dear
        factor *= before / users.average[user]
    elif rules.fairness_exponent:
        factor *= (before / users.average[user]) ** rules.fairness_exponent
    for band in range(users.weight.shape[1]):
        users.weight[user, band] *= factor
    _retire_if_spent(f, user)


@inline
def _close_place(f: Frame, slots: int, shared: bool) -> None:
    sector = f.sector[0]
    sector.room -= slots
    sector.served += 1
    if shared:
        f.bursts[sector.bursts - 1].partner = sector.bursts - 2
        f.bursts[sector.bursts - 2].partner = sector.bursts - 1


@inline
def _pair_number(f: Frame, sector: int, earlier: int, later: int) -> int:
    """The pair of two positions in one group."""
    size, first = f.rules.group, f.candidates.start[sector]
    group, rank = divmod(later - first, size)
    before: int = f.candidates.pair_start[sector] + group * (size * (size - 1) // 2)
    return int(before + rank * (rank - 1) // 2 + rank - (later - earlier))


@inline
def _add_partner(f: Frame, user: int, place: tuple[int, int, int, int], format_: int) -> bool:
    """Let the best new user share a burst that is already granted, if the sum of metrics gains.

    The granted burst keeps its `format_`.
    """
    sector, band, _, slots = place
    candidates, users = f.candidates, f.users
    own = candidates.position[user]
    if candidates.pair_start[sector] == NOWHERE or own >= candidates.stop[sector]:
        return False
    first = own - (own - candidates.start[sector]) % f.rules.group
    best, partner, partner_format = users.priority[user, band], NOWHERE, 0
    for position in range(first, min(first + f.rules.group, candidates.stop[sector])):
        other = candidates.users[position]
        if other == user or users.weight[other, band] == 0 or _limit(f, other) < slots:
            continue
        pair = _pair_number(f, sector, min(own, position), max(own, position))
        member = int(position < own)
        metric = users.priority[user, band] * f.pairs.worth[pair, member, band]
        metric += users.weight[other, band] * f.pairs.worth[pair, 1 - member, band]
        if metric <= best or users.map_cost[other] > f.sector[0].map_room:
            continue
        report = f.pairs.reports[pair, member, band]
        if not _bears(f, user, report, format_, slots):
            continue
        chosen, _ = _choose(f, other, f.pairs.reports[pair, 1 - member, band], slots)
        size = f.formats.size[chosen, slots]
        whole = size >= users.backlog[other] or slots == _limit(f, other)
        if (whole or users.backlog[other] == FULL_BUFFER_BYTES) and size > _useless_bytes(f, other):
            best, partner, partner_format = metric, other, chosen
    if partner == NOWHERE:
        return False
    _emit_new(f, partner, place, partner_format, True)
    return True


# Retransmissions


@inline
def _resend_slots(f: Frame, last: Any) -> int:
    """Adaptive HARQ aims to add half the energy that a first try needs."""
    slots: int = last.original_slots
    if not f.rules.adaptive:
        return slots
    margin = _margin(
        f, last.user, f.users.reports[f.users.report_rows[last.user], last.band], last.format, slots
    )
    quarters = min(max(np.ceil(2 * 10 ** (-margin / 10)), 2), 8)
    step = f.formats.step[last.format]
    wanted: int = int(np.ceil(slots * quarters / (4 * step))) * step
    return min(wanted, max(slots, _limit(f, last.user)))


@inline
def _needs_entry(f: Frame, process: int) -> bool:
    """A user who missed the last entry cannot know of a synchronous retransmission."""
    return bool(f.rules.adaptive or not f.rules.synchronous or f.unheard[process])


@inline
def _power_allows(f: Frame, user: int, slots: int, sector_first: int) -> bool:
    """A user's first burst in a frame always goes, at reduced power if need be."""
    if _limit(f, user) >= slots:
        return True
    for burst in f.bursts[sector_first : f.sector[0].bursts]:  # noqa: SIM110
        if burst.user == user:
            return False
    return True


@inline
def _emit_again(f: Frame, last: Any, place: tuple[int, int, int, int], signalled: bool) -> None:
    burst = _emit(f, last.user, place, signalled)
    burst.format, burst.size, burst.original_slots = last.format, last.size, last.original_slots
    burst.attempt, burst.process = last.attempt + 1, last.process
    _retire_if_spent(f, last.user)


@inline
def _retransmit(f: Frame, sector: int) -> None:
    rules, users = f.rules, f.users
    due = f.candidates.due[f.candidates.due_start[sector] : f.candidates.due_start[sector + 1]]
    sector_first = f.sector[0].bursts
    for i, process in enumerate(due):
        if process == NOWHERE:
            continue
        last = f.last[process]
        user, slots, signalled = last.user, _resend_slots(f, last), _needs_entry(f, process)
        room = _room(f, users.map_cost[user] * signalled)
        stays = rules.synchronous or (rules.uplink and users.backlog[user] == FULL_BUFFER_BYTES)
        gap = _find_gap(f, last.band, slots)
        if rules.adaptive and min(room, gap.slots) >= last.original_slots:
            slots = min(slots, room, gap.slots)
        if min(room, gap.slots) < slots or not _power_allows(f, user, slots, sector_first):
            continue
        if stays and _take_exactly(f, last.first_slot, slots):
            first = last.first_slot
        elif signalled:
            first = _take_from(gap, slots)
        else:
            continue
        place = (sector, _wide(last.band), _wide(first), _wide(slots))
        _emit_again(f, last, place, signalled)

        shared = False
        for j in range(i + 1, len(due) if last.partner != NOWHERE else 0):
            mate = f.last[due[j]]
            if (
                due[j] != NOWHERE
                and mate.first_slot == last.first_slot
                and mate.user != user
                and _resend_slots(f, mate) == slots
                and users.map_cost[mate.user] * _needs_entry(f, due[j]) <= f.sector[0].map_room
                and (first == mate.first_slot or _needs_entry(f, due[j]))
                and _power_allows(f, mate.user, slots, sector_first)
            ):
                _emit_again(f, mate, place, _needs_entry(f, due[j]))
                due[j], shared = NOWHERE, True
                break
        _close_place(f, slots, shared or _add_partner(f, user, place, _wide(last.format)))


# Standing (persistent) allocations


@inline
def _standing_still_fits(f: Frame, user: int) -> bool:
    standing = f.users.standing[user]
    report = f.users.reports[f.users.report_rows[user], standing.band]
    margin = _margin(f, user, report, standing.format, standing.slots)
    if f.formats.size[standing.format, standing.slots] < f.users.backlog[user]:
        return False
    if standing.slots > _limit(f, user) or (margin < -_STANDING_HYSTERESIS_DB and standing.format):
        return False
    if margin <= _STANDING_HYSTERESIS_DB:
        return True
    return bool(_choose(f, user, report, _limit(f, user))[1] >= standing.slots)


@inline
def _hold_for_standing(f: Frame, user: int) -> bool:
    """Whether the user's data waits for its standing allocation; if not, that is released."""
    standing = f.users.standing[user]
    missed = -((standing.frame - f.sector[0].frame) // standing.period)
    if missed >= _STANDING_MISSES or not _standing_still_fits(f, user):
        standing.slots = 0
    return bool(standing.slots)


@inline
def _serve_standing(f: Frame, sector: int, user: int) -> None:
    standing = f.users.standing[user]
    if (f.sector[0].frame - standing.frame) % standing.period or f.users.processes[user] == 0:
        return
    slots, format_ = _wide(standing.slots), _wide(standing.format)
    gap = _find_gap(f, standing.band, slots)
    if min(gap.slots, _room(f, 0.0), _limit(f, user)) < slots:
        standing.slots = 0
        return
    place = (sector, _wide(standing.band), _wide(_take_from(gap, slots)), slots)
    _emit_new(f, user, place, format_, False)
    _close_place(f, slots, _add_partner(f, user, place, format_))


# New data


@inline
def _best_choice(f: Frame, sector: int, first: int, stop: int) -> tuple[int, int, int]:
    """The band and the position or two, of those from `first` to `stop`, with the best metric."""
    users, weight, bands = f.candidates.users, f.users.weight, f.users.weight.shape[1]
    best, choice = 0.0, (NOWHERE, NOWHERE, NOWHERE)
    for turn in range(bands):
        band = (
            turn + sector + f.sector[0].frame
        ) % bands  # ties must not crowd all sectors into one band
        if _find_gap(f, band, 1).slots == 0:
            continue
        column = _index(band)
        for later in range(first, stop):
            own = weight[_index(users[later]), column]
            if own > best:
                best, choice = own, (band, later, NOWHERE)
            if own == 0 or f.candidates.pair_start[sector] == NOWHERE or later == first:
                continue
            pair = _pair_number(f, sector, first, later) - first
            for earlier in range(first, later):
                other = weight[_index(users[_index(earlier)]), column]
                worth = f.pairs.worth[_index(pair + earlier)]
                metric = other * worth[0, column] + own * worth[1, column]
                if metric > best and other > 0:
                    best, choice = metric, (band, earlier, later)
    return choice


@inline
def _fit(f: Frame, gap: Any, format_: int, slots: int, map_cost: float) -> int:
    """A burst cut short to the room that is left, in whole steps."""
    room: int = min(gap.slots, _room(f, map_cost))
    return slots if slots <= room else max(room - room % f.formats.step[format_], 0)


@inline
def _grant_one(f: Frame, sector: int, band: int, user: int) -> None:
    format_, slots = _choose(
        f, user, f.users.reports[f.users.report_rows[user], band], _limit(f, user)
    )
    gap = _find_gap(f, band, slots)
    slots = _fit(f, gap, format_, slots, f.users.map_cost[user])
    if f.formats.size[format_, slots] <= _useless_bytes(f, user):
        f.users.weight[user, band] = 0
        return
    _emit_new(f, user, (sector, band, _wide(_take_from(gap, slots)), slots), format_, True)
    _close_place(f, slots, False)


@inline
def _grant_pair(f: Frame, sector: int, band: int, pair: int) -> None:
    one, other = _members(f, pair)
    limit = min(_limit(f, one), _limit(f, other))
    first, first_slots = _choose(f, one, f.pairs.reports[pair, 0, band], limit)
    second, second_slots = _choose(f, other, f.pairs.reports[pair, 1, band], limit)
    slots = max(first_slots, second_slots)
    gap = _find_gap(f, band, slots)
    slots = _fit(f, gap, first, slots, f.users.map_cost[one] + f.users.map_cost[other])
    size = f.formats.size
    if size[first, slots] <= _useless_bytes(f, one) or size[second, slots] <= _useless_bytes(
        f, other
    ):
        f.pairs.worth[pair, 0, band] = f.pairs.worth[pair, 1, band] = 0
        return
    place = (sector, band, _wide(_take_from(gap, slots)), slots)
    _emit_new(f, one, place, first, True)
    _emit_new(f, other, place, second, True)
    _close_place(f, slots, True)


@typed_once
def allocate(f: Frame, frame: int, room: Array, map_room: Array) -> int:
    """Fill every sector's frame, given its free slots and map slots; returns the burst count."""
    candidates, users = f.candidates, f.users
    f.sector[0].frame, f.sector[0].bursts = frame, 0
    for sector in range(len(room)):
        _open_sector(f, room[sector], map_room[sector])
        start, stop = _wide(candidates.start[sector]), _wide(candidates.stop[sector])
        contenders = candidates.users[start : candidates.start[sector + 1]]
        for user in contenders:
            held = (
                users.standing[user].slots and users.backlog[user] and _hold_for_standing(f, user)
            )
            for band in range(users.weight.shape[1]):
                users.weight[user, band] = 0 if held else users.priority[user, band]
            _retire_if_spent(f, user)
        _retransmit(f, sector)
        for user in contenders:
            if users.standing[user].slots and users.backlog[user]:
                _serve_standing(f, sector, user)
        group = max(stop - start, 1) if candidates.pair_start[sector] == NOWHERE else f.rules.group
        for first in range(start, stop, group):
            while f.sector[0].room >= 1:
                band, one, other = _best_choice(f, sector, first, min(first + group, stop))
                if one == NOWHERE:
                    break
                if other == NOWHERE:
                    _grant_one(f, sector, band, candidates.users[one])
                else:
                    _grant_pair(f, sector, band, _pair_number(f, sector, one, other))
    for user in range(len(users.average)):
        users.average[user] = max(users.average[user] * f.decay[-1], LEAST_AVERAGE)
    return int(f.sector[0].bursts)
