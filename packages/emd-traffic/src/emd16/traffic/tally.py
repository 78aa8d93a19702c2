"""What the layers above the MAC count for a user in one direction."""

import numpy as np

TALLY = np.dtype(
    [
        ("tcp_bytes", "i8"),
        ("calls", "i8"),
        ("rates", "f8"),  # the sum in equation (103), in bit/s
        ("late", "i8"),  # video frames
        ("dry", "f8"),  # seconds with an empty de-jitter buffer
    ]
)

SHORTEST_OPEN_CALL = 1.0
"""Seconds that an unfinished call must have run to count: a younger one shows only its start."""
