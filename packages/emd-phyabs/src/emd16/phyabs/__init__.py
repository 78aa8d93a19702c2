"""PHY abstraction and bit-level link of the IEEE 802.16m EMD."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from emd16.phyabs import link, validation
    from emd16.phyabs.amplifier import Amplifier, ofdm_symbols
    from emd16.phyabs.combining import chase_combine, incremental_redundancy
    from emd16.phyabs.curves import Curves, load_curves
    from emd16.phyabs.estimation import ChannelEstimation
    from emd16.phyabs.mapping import eesm_beta
    from emd16.phyabs.precoding import beamform, cyclic_delay
    from emd16.phyabs.prediction import bler, effective_sinr, mutual_information, packet_error_rate
    from emd16.phyabs.reception import Interferer, Reception
    from emd16.phyabs.schemes import Mcs, fec_blocks, parse_mcs

__all__ = [
    "Amplifier",
    "ChannelEstimation",
    "Curves",
    "Interferer",
    "Mcs",
    "Reception",
    "beamform",
    "bler",
    "chase_combine",
    "cyclic_delay",
    "eesm_beta",
    "effective_sinr",
    "fec_blocks",
    "incremental_redundancy",
    "link",
    "load_curves",
    "mutual_information",
    "ofdm_symbols",
    "packet_error_rate",
    "parse_mcs",
    "validation",
]

# Names are imported on first use, so that `emd-phyabs --help` loads neither numba nor xarray.
_HOMES = (
    "schemes",
    "mapping",
    "curves",
    "prediction",
    "combining",
    "precoding",
    "estimation",
    "reception",
    "amplifier",
)

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name in ("link", "validation", *_HOMES):
            return import_module(f"{__name__}.{name}")
        if name in __all__:
            for home in _HOMES:
                if hasattr(module := import_module(f"{__name__}.{home}"), name):
                    return globals().setdefault(name, getattr(module, name))
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
