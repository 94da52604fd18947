"""What a user is told of a scenario's orbits: its planes, who was left out, and whether its time is sound."""

from collections import Counter
from statistics import median

from dvnfp import Scenario
from dvnfp.orbits.settings import Sky, from_unix
from dvnfp_client.terminal.figures import counted

_MOST_NAMED = 20
_TRUSTED_DAYS = 7  # SGP4 knows nothing of the manoeuvres that keep a constellation in shape


def brief(scenario: Scenario) -> list[str]:
    """For the terminal."""
    if (sky := scenario.sky) is None:
        return []
    more = len(sky.left_out) - _MOST_NAMED
    rest = [f"  and {more:,} more, which `dvnfp topology` lists."] if more > 0 else []
    return [*shape(sky), *left_out(sky)[: _MOST_NAMED + 1], *rest, *warning(sky, 0)]


def shape(sky: Sky) -> list[str]:
    sizes, settings = Counter(sky.planes).values(), sky.settings
    each = str(min(sizes)) if min(sizes) == max(sizes) else f"{min(sizes)} to {max(sizes)}"
    return [
        f"{len(sky.planes):,} satellites in {counted(len(sizes), 'plane')} of {each}, from "
        f"{time_text(settings.start.timestamp())}; least elevation {settings.min_elevation_deg:g} degrees."
    ]


def left_out(sky: Sky) -> list[str]:
    if not sky.left_out:
        return []
    reasons = Counter(satellite.reason for satellite in sky.left_out).most_common()
    counts = ", ".join(f"{count:,} {reason}" for reason, count in reasons)
    return [
        f"Left out: {len(sky.left_out):,} ({counts}). A scenario's [orbits] can `keep` them.",
        *(f"  {name}: {reason}: {detail}" for name, reason, detail in sky.left_out),
    ]


def warning(sky: Sky, at_us: int) -> list[str]:
    epochs_s = [orbit.epoch.timestamp() for orbit in sky.orbits if orbit.epoch]
    days = (sky.unix_s(at_us) - median(epochs_s)) / 86_400 if epochs_s else 0
    if abs(days) <= _TRUSTED_DAYS:
        return []
    side = "after" if days > 0 else "before"
    return [
        f"Warning: {time_text(sky.unix_s(at_us))} is {abs(days):,.0f} days {side} "
        "the orbits' epochs, so the satellites are not where they really were. Use a file of that time."
    ]


def time_text(unix_s: float) -> str:
    return f"{from_unix(unix_s):%Y-%m-%d %H:%M:%S} UTC"
