"""The cloud's daemon. It runs functions for every site, and holds and decides nothing."""

from dvnfp import garbage
from dvnfp.formats.names import CLOUD
from dvnfp.scenario import delayed, timeline_of
from dvnfp_node.data.neighbours import Neighbours
from dvnfp_node.data.path import DataPath
from dvnfp_node.data.stations import Station
from dvnfp_node.runtime.authorizer import Authorizer
from dvnfp_node.runtime.configuration import Configuration
from dvnfp_node.runtime.supervisor import Supervisor
from dvnfp_node.services.carrier import add_carrier_services
from dvnfp_node.services.listener import Listener
from dvnfp_node.vnfs.catalog import Catalog
from dvnfp_proto.v1 import data_pb2

_SERVICES = [data_pb2.DESCRIPTOR.services_by_name[name] for name in ("CarrierService", "UsageService")]


async def serve(configuration: Configuration, supervisor: Supervisor) -> None:
    async def work() -> None:
        garbage.resume_after_start()
        await listener.set_health(serving=True)
        await path.chains.tend()

    catalog, listener = await Catalog.load(configuration), Listener(configuration, _SERVICES)
    cluster = await listener.join(supervisor)
    scenario = delayed(configuration.scenario, cluster.epoch_s or 0)
    station = Station(timeline_of(scenario), Neighbours(CLOUD, cluster.satellites, configuration.identity))
    path = DataPath(station, catalog, scenario.protocol)
    add_carrier_services(path, Authorizer(configuration.identity), listener.server)
    if listener.metrics:
        listener.metrics.watch_data(path)
    await listener.serve(work)
