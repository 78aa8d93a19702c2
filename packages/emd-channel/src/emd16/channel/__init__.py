"""Layout, antennas, path loss, shadowing and fading of the IEEE 802.16m EMD."""
