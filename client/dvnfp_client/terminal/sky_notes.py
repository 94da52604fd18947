"""What a user is told of a constellation: its shells, who was left out, and whether it holds together."""

from collections import Counter
from statistics import median
from typing import NamedTuple

from dvnfp import Scenario
from dvnfp.orbits.settings import Sky, from_unix
from dvnfp_client.terminal.figures import counted

_MOST_NAMED = 20
_TRUSTED_DAYS = 7  # SGP4 knows nothing of the manoeuvres that keep a constellation in shape


class ShellFigures(NamedTuple):
    rows: list[int]  # its satellites' places in the scenario
    name: str
    planes: str


def brief(scenario: Scenario) -> list[str]:
    """The lines that introduce a scenario on the terminal: its notes, shape, omissions and warnings."""
    if (sky := scenario.sky) is None:
        return [*scenario.notes, *parting(scenario, 0)]
    # Of a long list, the records that are at fault matter more than the satellites that are on their way.
    listed = left_out(sky, first=("damaged", "unsupported", "runaway"))
    more = len(sky.left_out) - _MOST_NAMED
    rest = [f"  and {more:,} more, which `dvnfp topology` lists."] if more > 0 else []
    return [
        *scenario.notes,
        *shape(sky),
        *listed[: _MOST_NAMED + 1],
        *rest,
        *parting(scenario, 0),
        *warning(sky, 0),
    ]


def shells(sky: Sky) -> list[ShellFigures]:
    from dvnfp.orbits.geometry import altitude_km  # numpy is slow to load

    members: dict[int, list[int]] = {}
    for row in range(len(sky.orbits)):
        members.setdefault(sky.shells[row] if sky.shells else 1, []).append(row)
    figures = []
    for _, rows in sorted(members.items()):
        orbits, sizes = [sky.orbits[row] for row in rows], Counter(sky.planes[row] for row in rows).values()
        name = f"{median(o.inclination_deg for o in orbits):.1f}°, {median(map(altitude_km, orbits)):,.0f} km"
        each = str(min(sizes)) if min(sizes) == max(sizes) else f"{min(sizes)} to {max(sizes)}"
        figures.append(ShellFigures(rows, name, f"{counted(len(sizes), 'plane')} of {each}"))
    return figures


def shape(sky: Sky) -> list[str]:
    settings, found = sky.settings, shells(sky)
    within = f"{found[0].planes} at {found[0].name}" if len(found) == 1 else f"{len(found)} shells"
    reach = f"; links of up to {settings.max_range_km:,g} km" if settings.max_range_km else ""
    return [
        f"{counted(len(sky.planes), 'satellite')} in {within}, from {time_text(settings.start.timestamp())}; "
        f"least elevation {settings.min_elevation_deg:g} degrees{reach}.",
        *(
            f"  Shell {number}: {shell.name}: {len(shell.rows):,} in {shell.planes}"
            for number, shell in enumerate(found if len(found) > 1 else [], 1)
        ),
    ]


def parting(scenario: Scenario, at_s: float) -> list[str]:
    """Warnings about parts that no link joins. Shells are not meant to be joined, so each is judged alone."""
    shell_of = dict(zip(scenario.topology.ids, scenario.sky.shells if scenario.sky else (), strict=False))
    sizes: dict[int | None, list[int]] = {}
    for part in scenario.topology_at(at_s).parts():
        sizes.setdefault(shell_of.get(next(iter(part))), []).append(len(part))
    lines = []
    for shell, parts in sizes.items():
        listed = ", ".join(
            f"{size:,}" + (f" ({n} times)" if n > 1 else "") for size, n in Counter(parts).items()
        )
        whole = "the constellation" if shell is None else f"shell {shell}"
        if len(parts) > 1:
            lines.append(f"Warning: {whole} is in {len(parts):,} parts that no link joins, of {listed}.")
    return lines


def left_out(sky: Sky, first: tuple[str, ...] = ()) -> list[str]:
    if not sky.left_out:
        return []
    reasons = Counter(satellite.reason for satellite in sky.left_out).most_common()
    counts = ", ".join(f"{count:,} {reason}" for reason, count in reasons)
    listed = sorted(sky.left_out, key=lambda satellite: satellite.reason not in first)
    return [
        f"Left out: {len(sky.left_out):,} ({counts}). [orbits] can `keep` any that is sound.",
        *(f"  {name}: {reason}: {detail}" for name, reason, detail in listed),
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
