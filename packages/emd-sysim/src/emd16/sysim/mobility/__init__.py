"""Moving users, handover and idle mode in the frame loop (EMD sections 8 and 9)."""
