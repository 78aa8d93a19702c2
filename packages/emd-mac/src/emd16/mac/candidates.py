"""Who contends in each sector in this frame, and which uplink pairs are worth predicting."""

from typing import NamedTuple

import numpy as np

from emd16.mac._checks import Array
from emd16.mac._jit import inline, typed_once

NOWHERE = -1


class Candidates(NamedTuple):
    """Contenders by sector. A sector's are taken in groups, the most pressing first, and pairs
    are sought only within a group, which keeps their number linear in the users."""

    users: Array
    start: Array  # (sector + 1,): where each sector's users begin
    stop: Array  # (sector,): where those end that could get a slot
    position: Array  # (user,): its index in `users`
    due: Array  # HARQ processes to retransmit, by sector
    due_start: Array  # (sector + 1,)
    pairs: Array  # (pair, 2) users: (0, 1), (0, 2), (1, 2), (0, 3)... of each group in turn
    pair_start: Array  # (sector,): NOWHERE if the sector forms no pairs

    @staticmethod
    def empty(users: int, sectors: int, processes: int, group: int) -> "Candidates":
        def integers(*shape: int) -> Array:
            return np.zeros(shape, np.int32)

        return Candidates(
            integers(users),
            integers(sectors + 1),
            integers(sectors),
            integers(users),
            integers(processes),
            integers(sectors + 1),
            integers(users * (group - 1) // 2, 2),
            np.full(sectors, NOWHERE, np.int32),
        )


@inline
def _accumulate(start: Array) -> None:
    for sector in range(1, len(start)):
        start[sector] += start[sector - 1]


@typed_once
def gather(
    out: Candidates,
    sector: Array,
    wants: tuple[Array, Array, Array],
    due: Array,
    retransmits: Array,
) -> int:
    """List by sector the retransmissions, and the users with one or with new data to send."""
    backlog, free_processes, active = wants
    out.start.fill(0)
    out.due_start.fill(0)
    retransmits.fill(False)
    for process in due:
        user = process % len(sector)
        if active[user]:
            retransmits[user] = True
            out.due_start[sector[user]] += 1
    for user in range(len(sector)):
        contends = retransmits[user] or (active[user] and backlog[user] and free_processes[user])
        out.position[user] = 0 if contends else -1
        out.start[sector[user]] += out.position[user] + 1
    _accumulate(out.start)
    _accumulate(out.due_start)
    # Filling each sector from its end keeps the order, and leaves the starts in place.
    for process in due[::-1]:
        user = process % len(sector)
        if active[user]:
            out.due_start[sector[user]] -= 1
            out.due[out.due_start[sector[user]]] = process
    for user in range(len(sector) - 1, -1, -1):
        if out.position[user] == 0:
            out.start[sector[user]] -= 1
            out.position[user] = out.start[sector[user]]
            out.users[out.position[user]] = user
    for s in range(len(out.stop)):
        out.stop[s] = out.start[s + 1]
    return int(out.start[-1])


@typed_once
def form_pairs(
    out: Candidates,
    priority: Array,
    retransmits: Array,
    wanted_slots: Array,
    group: int,
    room: Array,
    longest_burst: int,
    urgency: Array,
) -> int:
    """Rank each sector's users until whole groups of them would fill both layers of its slots.

    A sector with room for everyone forms no pairs, since sharing costs both users SINR.
    """
    for user in out.users[: out.start[-1]]:
        urgency[user] = np.inf if retransmits[user] else 0.0
        for value in priority[user]:
            urgency[user] = max(urgency[user], value)
    count = 0
    for sector in range(len(out.stop)):
        first, last, demand = out.start[sector], out.start[sector + 1], 0.0
        for user in out.users[first:last]:
            demand += wanted_slots[user]
        if demand <= room[sector]:
            out.pair_start[sector] = NOWHERE
            continue
        out.pair_start[sector], demand = count, 0.0
        for place in range(first, last):
            rank = (place - first) % group
            if rank == 0 and demand >= 2 * room[sector]:
                out.stop[sector] = place
                break
            best, most = place, -1.0
            for other in range(place, last):  # without branches, which would be hard to predict
                own = urgency[np.uint32(out.users[np.uint64(other)])]
                best += (other - best) * (own > most)
                most = max(most, own)
            user = out.users[best]
            out.users[place], out.users[best] = user, out.users[place]
            out.position[out.users[best]], out.position[user] = best, place
            demand += min(wanted_slots[user], longest_burst)
            for earlier in range(place - rank, place):
                out.pairs[count, 0], out.pairs[count, 1] = out.users[earlier], user
                count += 1
    return count
