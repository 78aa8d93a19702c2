"""Traffic sources, mixes and TCP of the IEEE 802.16m EMD."""
