"""The parts of a record that are not amounts: what a planner has published, and a battery's charge."""

import math

from dvnfp.errors import InputError
from dvnfp.limits import MAX_NAME_LENGTH, MAX_PUBLISHED
from dvnfp.model.battery import Charge
from dvnfp.model.frozen import EMPTY, FrozenDict
from dvnfp.planners.prices.pricing import price_name
from dvnfp.planners.situation import Numbers
from dvnfp_proto.model_codec import amount
from dvnfp_proto.v1 import peer_pb2 as pb

_MOST_LOADS = 64  # more than any release sends


def write_published(wire: pb.Record, numbers: Numbers) -> None:
    """Write a planner's published numbers into a record, whose `used` must already be set.

    Prices go in the field in which released daemons read them.
    """
    others = dict(numbers)
    prices = [others.pop(n) if others.get(n, 0) > 0 else 0 for n in map(price_name, range(len(wire.used)))]
    wire.prices.extend(prices if any(prices) else ())
    wire.published.update(others)


def decode_published(wire: pb.Record) -> Numbers:
    prices, numbers = wire.prices[:], dict(sorted(wire.published.items())) if wire.published else {}
    if prices and (len(prices) != len(wire.used) or not all(0 <= price < math.inf for price in prices)):
        raise InputError("a record needs a finite price, not below zero, for each resource or for none")
    if len(numbers) > MAX_PUBLISHED or any(
        len(name) > MAX_NAME_LENGTH or not math.isfinite(number) for name, number in numbers.items()
    ):
        raise InputError(f"a record may have {MAX_PUBLISHED} published numbers, finite and with short names")
    numbers |= {price_name(index): price for index, price in enumerate(prices) if price}
    return FrozenDict(numbers) if numbers else EMPTY


def write_charge(wire: pb.Charge, charge: Charge) -> None:
    wire.SetInParent()
    wire.at_us, wire.stored_uj = charge.at_us, charge.stored_uj
    for end_us, millicores in charge.loads:
        wire.loads.add(end_us=end_us, cpu_millicores=millicores)


def decode_charge(wire: pb.Charge) -> Charge:
    amount("the number of a battery's loads", len(wire.loads), _MOST_LOADS)
    loads = [
        (x.end_us if x.HasField("end_us") else None, amount("a load", x.cpu_millicores)) for x in wire.loads
    ]
    return Charge(wire.at_us, wire.stored_uj, tuple(loads))
