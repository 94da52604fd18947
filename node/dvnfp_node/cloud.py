"""The cloud's daemon. It runs functions for every site, and holds and decides nothing."""

import gc

from dvnfp.scenario import delayed, timeline_of
from dvnfp_node.data.courier import Courier
from dvnfp_node.data.stations import Station
from dvnfp_node.data.workers import Workers
from dvnfp_node.runtime.configuration import Configuration
from dvnfp_node.runtime.supervisor import Supervisor
from dvnfp_node.runtime.tasks import forever
from dvnfp_node.services.listener import Listener
from dvnfp_proto.v1 import data_pb2, data_pb2_grpc


async def serve(configuration: Configuration, supervisor: Supervisor) -> None:
    async def be_ready() -> None:
        gc.enable()
        await listener.set_health(serving=True)
        await forever()

    async with Workers(configuration.functions) as workers:
        listener = Listener(configuration, [data_pb2.DESCRIPTOR.services_by_name["CarrierService"]])
        cluster = await listener.join(supervisor)
        scenario = delayed(configuration.scenario, cluster.epoch_s or 0)
        courier = Courier(
            Station(timeline_of(scenario)),
            workers,
            cluster.satellites,
            configuration.identity,
            emulates_delay=scenario.protocol.link_delays,
        )
        data_pb2_grpc.add_CarrierServiceServicer_to_server(courier, listener.server)
        if listener.metrics:
            listener.metrics.watch_courier(courier)
        await listener.serve(be_ready)
