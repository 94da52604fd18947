"""Talk to a constellation of daemons, or start one. What is not named here may change."""

import os

# gRPC's own log repeats, in its own words, errors that we report. It reads this as it is imported.
os.environ.setdefault("GRPC_VERBOSITY", "NONE")

from dvnfp.traffic.reports import Report
from dvnfp_client.errors import ClusterError
from dvnfp_client.local.launcher import launch
from dvnfp_client.remote.async_client import AsyncClient
from dvnfp_client.remote.client import Client
from dvnfp_client.remote.delivery import Delivery, DeliveryError, Stamp
from dvnfp_client.remote.status import LinkStatus, SatelliteStatus, Status
from dvnfp_client.study.api import Compared, compare
from dvnfp_client.traffic.player import send_traffic

__all__ = [
    "AsyncClient",
    "Client",
    "ClusterError",
    "Compared",
    "Delivery",
    "DeliveryError",
    "LinkStatus",
    "Report",
    "SatelliteStatus",
    "Stamp",
    "Status",
    "compare",
    "launch",
    "send_traffic",
]
