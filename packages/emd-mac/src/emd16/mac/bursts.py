"""The record of one granted transmission."""

import numpy as np

BURST = np.dtype(
    [
        ("user", np.int32),
        ("sector", np.int32),
        ("band", np.int32),
        ("first_slot", np.int32),
        ("slots", np.int32),
        ("format", np.int32),
        ("size", np.int32),  # bytes, with headers and padding
        ("original_slots", np.int32),  # of the first transmission
        ("attempt", np.int32),  # 0 on the first transmission
        ("process", np.int32),  # the HARQ process, unique among all users
        ("partner", np.int32),  # index of the uplink burst on the same slots, or -1
        ("signalled", np.bool_),  # whether it needs an entry in the map
    ],
    align=True,
)

# What became of a burst's data in one transmission.
UNSETTLED, DELIVERED, LOST = 0, 1, 2
