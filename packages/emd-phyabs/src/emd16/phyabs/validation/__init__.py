"""How well the PHY abstraction predicts a real decoder, and the calibration of EESM.

*Link results* are a Dataset over ``point``, from `measure` or `read_results`: ``sinr`` in dB over
(point, transmission, tone), ``blocks``, ``errors``, and the label ``channel``, which is the same
for points that differ only in SNR. Its attributes are ``mcs``, ``block_bytes`` and ``harq``.
"""

from emd16.phyabs.validation.accuracy import compare, fit_beta
from emd16.phyabs.validation.measurement import measure
from emd16.phyabs.validation.resultfile import read_results

__all__ = ["compare", "fit_beta", "measure", "read_results"]
