"""A report of a request, to and from client.proto."""

from dvnfp.model.decision import Decision
from dvnfp.model.request import Request
from dvnfp.traffic.reports import Report
from dvnfp_proto import model_codec as codec
from dvnfp_proto.v1 import client_pb2 as pb


def encode_report(run: str, request: Request, decision: Decision) -> pb.Report:
    wire = pb.Report(run=run)
    codec.write_request(wire.request, request)
    codec.write_decision(wire.decision, decision)
    return wire


def decode_report(wire: pb.Report) -> Report:
    return Report(
        run=wire.run,
        request=codec.decode_request(wire.request),
        decision=codec.decode_decision(wire.decision),
    )
