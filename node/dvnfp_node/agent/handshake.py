"""What neighbours say when a stream opens, and whether they may then link up."""

from dvnfp.errors import InputError
from dvnfp.formats.scenarios.writer import digest
from dvnfp.protocol.versions import WIRE_VERSION, WireVersion
from dvnfp.scenario import Scenario
from dvnfp_proto.v1 import peer_pb2 as pb

# One satellite counts on how long another holds, decides and remembers. The other settings are its own.
_SAFETY_SETTINGS = ("hold_s", "lease_s", "decision_limit_s", "retry_window_s")
# Released daemons compare one digest of these, so the list can never change.
_RELEASED_SETTINGS = (
    "link_delays",
    "sync_interval_s",
    "sync_hops",
    "conflict_pause_s",
    "max_in_flight",
    "reply_timeout_s",
    "suspect_after_s",
    "hold_s",
    "lease_s",
    "decision_limit_s",
    "retry_window_s",
    "startup_grace_s",
)


def needs_of(scenario: Scenario) -> dict[str, WireVersion]:
    """The scenario's features that not every release has, each with the first wire version that has it."""
    sky = scenario.sky
    uses = (
        ("several shells", WireVersion.SHELLS, sky and sky.shells),
        ("max_range_km", WireVersion.SHELLS, sky and sky.settings.max_range_km),
        ("named resources", WireVersion.PARTICIPANTS, scenario.topology.further_names),
        ("batteries", WireVersion.PARTICIPANTS, scenario.topology.powered),
    )
    return {what: version for what, version, is_used in uses if is_used}


class Handshake:
    def __init__(self, satellite: str, scenario: Scenario) -> None:
        self._own = pb.Hello(
            satellite=satellite,
            scenario_digest=digest(scenario, *_RELEASED_SETTINGS, with_epoch=True),
            wire_version=WIRE_VERSION,
            topology_digest=digest(scenario, with_epoch=True),
            settings={name: getattr(scenario.protocol, name) for name in _SAFETY_SETTINGS},
            needs=needs_of(scenario),
        )

    def frame_for(self, callee: str) -> bytes:
        frame = pb.RawFrame(hello=self._own)
        frame.hello.callee = callee
        return frame.SerializeToString()

    def check(self, hello: pb.Hello) -> None:
        """Raise `InputError`, with the reason, if this daemon may not link up with the sender of `hello`."""
        own, neighbour = self._own, hello.satellite
        for user, other in (own, hello), (hello, own):
            for what, version in sorted(user.needs.items()):
                if _version_of(other) < version:
                    raise InputError(
                        f"the scenario of {user.satellite!r} uses {what:.60}, "
                        f"which the release of {other.satellite!r} lacks; upgrade {other.satellite!r}"
                    )
        if not hello.wire_version:
            if hello.scenario_digest != own.scenario_digest:
                raise InputError(_differ(neighbour, own.satellite) + _released_rule(neighbour))
        elif hello.topology_digest != own.topology_digest:
            raise InputError(f"{_differ(neighbour, own.satellite)}: their topologies or orbits differ")
        else:
            for name in _SAFETY_SETTINGS:
                if (theirs := hello.settings.get(name, 0)) != own.settings[name]:
                    values = f"{name} is {theirs:g} at the first and {own.settings[name]:g} at the second"
                    raise InputError(f"{_differ(neighbour, own.satellite)}: {values}")

    def explained(self, refusal: str, neighbour: str) -> str:
        """A neighbour's refusal, with its likely cause added if it has the bare words of an earlier release.

        Such a daemon refuses a call without saying why, or which release it is.
        """
        if not refusal.endswith(_differ(self._own.satellite, neighbour)):
            return refusal
        needs = " and ".join(sorted(self._own.needs))
        lack = f"; this scenario uses {needs}, which an earlier release may lack" if needs else ""
        return refusal + _released_rule(neighbour) + lack


def _version_of(hello: pb.Hello) -> int:
    """The wire version of a greeting.

    Of the two versions that state none, only the later names its callee.
    """
    return hello.wire_version or (WireVersion.SHELLS if hello.callee else WireVersion.FIRST)


def _differ(caller: str, callee: str) -> str:
    return f"{caller!r} and {callee!r} fly in different scenarios"


def _released_rule(neighbour: str) -> str:
    return f": {neighbour!r} is of an earlier release, which needs the same topology and protocol settings"
