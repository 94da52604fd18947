"""A time for which a part of the constellation was out of use."""

from typing import Literal, NamedTuple

from dvnfp.model.topology import in_order

PartKind = Literal["satellite", "link", "cloud_link", "cloud", "controller"]


class Part(NamedTuple):
    kind: PartKind
    names: tuple[str, ...] = ()  # the satellite; a link's ends, in order of name; or the gateway and the site

    def takes_down(self, other: "Part") -> bool:
        if self.kind == "satellite":
            return self.names[0] in (other.names[:1] if other.kind == "cloud_link" else other.names)
        return self == other or (self.kind, other.kind) == ("cloud", "cloud_link")


class Outage(NamedTuple):
    part: Part
    from_us: int
    until_us: int | None  # None if it was never seen to end
    is_estimate: bool = False  # nobody is known to have caused it, so it is dated from the last contact

    def overlaps(self, from_us: int, until_us: int) -> bool:
        return self.from_us <= until_us and (self.until_us is None or from_us < self.until_us)


def link_part(a: str, b: str) -> Part:
    return Part("link", in_order(a, b))
