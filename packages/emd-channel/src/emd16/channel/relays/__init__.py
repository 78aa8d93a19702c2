"""Relay deployments and the slow gains of their four kinds of link: EMD sections 14.1 to 14.3."""

from .deployment import RelayDeployment, deploy

__all__ = ["RelayDeployment", "deploy"]
