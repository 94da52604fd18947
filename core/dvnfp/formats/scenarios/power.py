"""A scenario's `[power]`, and each satellite's own."""

from typing import Annotated

from pydantic import Field

from dvnfp.errors import InputError, located
from dvnfp.model import units
from dvnfp.model.power import PJ_A_WH, Daylight, Power
from dvnfp.scenario import Scenario, timeline_of
from dvnfp.schema import Amount, Table

_PPM = 10**6


class PowerTable(Table):
    """The keys of `[power]`, or of a satellite's own `power`, which may leave out those of `[power]`."""

    solar_w: Amount | None = None
    idle_w: Amount | None = None
    cpu_w: Amount | None = None
    battery_wh: Annotated[Amount, Field(ge=0.001)] | None = None
    floor: Annotated[Amount, Field(le=1)] | None = None


def power_of(common: PowerTable | None, own: PowerTable | None) -> Power | None:
    if common is None and own is None:
        return None
    given = {key: value for table in (common, own) for key, value in table or () if value is not None}
    if missing := [key for key in PowerTable.model_fields if key not in given]:
        raise InputError(f"power, {missing[0]}: is missing")
    return Power(
        units.capacity(given["solar_w"]),
        units.demand(given["idle_w"]),
        units.demand(given["cpu_w"]),
        units.capacity(given["battery_wh"]),
        round(given["floor"] * _PPM),
    )


def power_fields(power: Power) -> dict[str, float]:
    values = *map(units.written, power[:4]), power.floor_ppm / _PPM
    return dict(zip(PowerTable.model_fields, values, strict=True))


def check_base_loads(scenario: Scenario) -> None:
    """Raises `InputError` if a satellite that runs nothing could pass its floor, in any season."""
    for satellite in scenario.topology.powered.values():
        assert satellite.power
        with located(
            f"power: the base load alone would take the battery of {satellite.id!r} below its floor"
        ):
            _check_base_load(satellite.power, timeline_of(scenario).daylight(satellite.id))


def _check_base_load(power: Power, daylight: Daylight) -> None:
    idle_uw, eclipse_us = power.load_uw(0), daylight.longest_eclipse_us
    idle, minutes = f"idle_w is {units.written(power.idle_mw)}", f"{eclipse_us / 6e7:.1f} minutes"
    if not power.is_recharged(idle_uw, daylight):
        mean_w = power.solar_mw / 1000 * (1 - eclipse_us / daylight.period_us)
        when = f" over an orbit with an eclipse of {minutes}" if eclipse_us else ""
        raise InputError(f"{idle}, and solar_w gives {mean_w:.4g} W{when}")
    if (night_pj := idle_uw * eclipse_us) > (usable_pj := power.full_pj - power.floor_pj):
        amounts = f"{night_pj / PJ_A_WH:.4g} Wh, and battery_wh has {usable_pj / PJ_A_WH:.4g} above the floor"
        raise InputError(f"{idle}, so an eclipse of {minutes} takes {amounts}")
