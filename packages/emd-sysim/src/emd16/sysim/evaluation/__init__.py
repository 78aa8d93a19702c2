"""The evaluation of a proposal against the 802.16e reference system (EMD section 15)."""
