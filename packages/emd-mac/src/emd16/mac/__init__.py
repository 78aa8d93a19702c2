"""Frame structure, queues, schedulers, HARQ and power control of the IEEE 802.16m EMD."""
