"""One daemon's part of the data path, as its services share it."""

import logging
from collections import Counter

from dvnfp.model.itinerary import Action
from dvnfp.protocol.entry import RequestKey
from dvnfp.protocol.timing import Timing
from dvnfp.scenario import ProtocolSettings
from dvnfp_node.data.chains import Chains
from dvnfp_node.data.receivers import Uncollected
from dvnfp_node.data.stations import Station
from dvnfp_node.runtime.tasks import Background
from dvnfp_node.vnfs.catalog import Catalog

log = logging.getLogger(__name__)


class DataPath:
    def __init__(self, station: Station, catalog: Catalog, settings: ProtocolSettings) -> None:
        self.station, self.catalog, self.timing = station, catalog, Timing(settings)
        self.emulates_delay = settings.link_delays
        self.chains = Chains(station, catalog, self.timing)
        self.uncollected = Uncollected()
        self.background = Background()
        self.steps_done: Counter[Action] = Counter()  # by messages
        self.bytes_done: Counter[Action] = Counter()
        self.failures = 0

    def note_failure(self, key: RequestKey, what: str, cause: str) -> None:
        """Count and log a failure. `what` is "payload" or "stream".

        A chain's cause is logged once, for as long as it stays the same.
        """
        self.failures += 1
        with self.chains.using(key) as chain:
            if cause != chain.last_failure:
                log.info("%r: a %s failed: %s", key.id, what, cause)
            chain.last_failure = cause
