"""A satellite's daemon: open the store, listen, link up, serve."""

import logging
from contextlib import closing
from dataclasses import replace
from functools import partial

from dvnfp import garbage
from dvnfp.planners.interface import Planner
from dvnfp.planners.registry import chosen_planner, load_planner
from dvnfp.protocol.events import DrainAsked
from dvnfp.routing.paths import shared_finder
from dvnfp.scenario import delayed
from dvnfp_node.agent.cloud_watch import CloudWatch
from dvnfp_node.agent.driver import Driver
from dvnfp_node.agent.link_warnings import log_down_links
from dvnfp_node.agent.links import Links
from dvnfp_node.agent.store import Store
from dvnfp_node.data.neighbours import Neighbours
from dvnfp_node.data.path import DataPath
from dvnfp_node.data.stations import SatelliteStation
from dvnfp_node.runtime.authorizer import Authorizer
from dvnfp_node.runtime.configuration import Configuration
from dvnfp_node.runtime.supervisor import Supervisor
from dvnfp_node.runtime.tasks import forever, race
from dvnfp_node.services.agent import AgentService
from dvnfp_node.services.carrier import add_carrier_services
from dvnfp_node.services.data import DataService
from dvnfp_node.services.faults import FaultService
from dvnfp_node.services.listener import Listener
from dvnfp_node.vnfs.catalog import Catalog
from dvnfp_proto.v1 import client_pb2, client_pb2_grpc, data_pb2, data_pb2_grpc, peer_pb2

log = logging.getLogger(__name__)

_SERVICES = [
    s for module in (client_pb2, peer_pb2, data_pb2) for s in module.DESCRIPTOR.services_by_name.values()
]


async def serve(configuration: Configuration, supervisor: Supervisor) -> None:
    satellite, scenario = configuration.daemon, chosen_planner(configuration.scenario, configuration.planner)
    configuration, planner = replace(configuration, scenario=scenario), load_planner(scenario.planner)
    catalog = await Catalog.load(configuration)
    with closing(Store(configuration.store, satellite, scenario)) as store:
        # Find paths before any link is up: on a crowded machine, this is slow enough to seem death.
        shared_finder(scenario.topology_at(0), scenario.planner.paths).prepare(satellite)
        listener = Listener(configuration, _SERVICES)
        await _serve(configuration, planner, store, catalog, listener, supervisor)


async def _serve(
    configuration: Configuration,
    planner: Planner,
    store: Store,
    catalog: Catalog,
    listener: Listener,
    supervisor: Supervisor,
) -> None:
    cluster = await listener.join(supervisor)
    scenario, identity = delayed(configuration.scenario, cluster.epoch_s or 0), configuration.identity
    settings, server, authorizer = scenario.protocol, listener.server, Authorizer(identity)
    driver = Driver(configuration.daemon, scenario, planner, store)
    agent, links = driver.agent, Links(driver, scenario, identity, authorizer)
    cloud = CloudWatch(driver, scenario)
    station = SatelliteStation(agent, Neighbours(agent.satellite, cluster.daemons, identity))
    path = DataPath(station, catalog, settings)
    driver.after_drains.append(path.chains.until_state_has_left)
    links.add_to(server)
    client_pb2_grpc.add_AgentServiceServicer_to_server(
        AgentService(
            driver, links, cloud, catalog, scenario, authorizer, faults_enabled=configuration.faults_enabled
        ),
        server,
    )
    client_pb2_grpc.add_FaultServiceServicer_to_server(
        FaultService(driver, links, cloud, configuration, authorizer), server
    )
    add_carrier_services(path, authorizer, server)
    data_pb2_grpc.add_DataServiceServicer_to_server(DataService(driver, path, authorizer), server)
    if listener.metrics:
        listener.metrics.watch_data(path)
        listener.metrics.watch_agent(driver, links)

    async def report_readiness() -> None:
        while True:
            await driver.until(lambda: agent.ready)
            garbage.resume_after_start()
            await listener.set_health(serving=True)
            in_reach = len(agent.view.reachable), len(scenario.topology.ids)
            log.info("ready, with %d of %d satellites in reach", *in_reach)
            await driver.until(lambda: not agent.ready)
            await listener.set_health(serving=False)

    async def report_drains() -> None:
        while True:
            await driver.until(lambda: agent.drain.active)
            log.info("draining")
            await driver.until(lambda: not agent.drain.active)
            log.info("no longer drained")

    async def report_lost_store() -> None:
        await driver.until(lambda: agent.quarantine.has_forgotten)
        log.warning(
            "its store is missing, damaged or out of date, so it may have forgotten promises; "
            "it stays out for %g s from its start, until all of them have expired",
            settings.lease_s,
        )
        await forever()

    async def report_planner_failures() -> None:
        told = set[str]()
        while True:
            await driver.until(lambda: len(agent.situation.failures) > len(told))
            for failure in set(agent.situation.failures.values()) - told:
                log.warning("%s", failure)
                told.add(failure)

    supervisor.before_stopping.append(partial(driver.drain, DrainAsked(to_stop=True)))
    if held := len(agent.ledger):
        log.info("holding %d reservations from its store", held)
    await listener.serve(
        lambda: race(
            driver.run(links.send),
            links.dial(cluster.satellites),
            links.follow_motion(),
            cloud.run(cluster.cloud, identity),
            log_down_links(
                lambda: links.troubles() | ({"the cloud": cloud.trouble} if cloud.trouble else {})
            ),
            path.chains.tend(),
            report_readiness(),
            report_drains(),
            report_lost_store(),
            report_planner_failures(),
        )
    )
