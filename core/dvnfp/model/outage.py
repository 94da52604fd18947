"""A time for which a part of the constellation was out of use."""

from typing import Literal, NamedTuple

from dvnfp.model.topology import in_order

PartKind = Literal["satellite", "link", "cloud_link", "cloud", "controller"]


class Part(NamedTuple):
    kind: PartKind
    names: tuple[str, ...] = ()  # the satellite; a link's ends, in order of name; or the gateway and the site

    @property
    def needs(self) -> set["Part"]:
        """The parts that this one depends on, itself included. It is out of use while any of them is."""
        if self.kind == "cloud_link":
            return {self, Part("satellite", self.names[:1]), Part("cloud")}
        return {self, *(Part("satellite", (name,)) for name in self.names)}


class Outage(NamedTuple):
    part: Part
    from_us: int
    until_us: int | None  # None if it was never seen to end
    is_estimate: bool = False  # nobody is known to have caused it, so it is dated from the last contact
    is_silence: bool = False  # a satellite did not answer, and may have been working all the while

    def overlaps(self, from_us: int, until_us: int) -> bool:
        return self.from_us <= until_us and (self.until_us is None or from_us < self.until_us)


def link_part(a: str, b: str) -> Part:
    return Part("link", in_order(a, b))
