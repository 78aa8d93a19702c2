"""PHY abstraction and bit-level link of the IEEE 802.16m EMD."""
