"""Talk to a constellation of daemons, or start one. What is not named here may change."""

from dvnfp_client.client import Client
from dvnfp_client.delivery import Delivery, DeliveryError, Stamp
from dvnfp_client.errors import ClusterError
from dvnfp_client.launcher import launch
from dvnfp_client.status import LinkStatus, SatelliteStatus, Status
from dvnfp_client.traffic import send_traffic
from dvnfp_client.watching import Report

__all__ = [
    "Client",
    "ClusterError",
    "Delivery",
    "DeliveryError",
    "LinkStatus",
    "Report",
    "SatelliteStatus",
    "Stamp",
    "Status",
    "launch",
    "send_traffic",
]
