"""Relays (EMD section 14): a second hop, in a zone of its own."""

from emd16.sysim.relay.checks import check
from emd16.sysim.relay.system import Relayed as build

__all__ = ["build", "check"]
