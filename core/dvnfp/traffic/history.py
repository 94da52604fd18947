"""One request's history, put together from what different satellites have said of it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

from dvnfp.model.decision import Decision, Ending, Span


def merged(
    known: Decision, heard: Decision, sure_until_us: int, lapses_us: Mapping[int, int] = {}
) -> Decision:
    """A request's history, from what was `known` of it and what has just been `heard`.

    What was heard last is believed, but for the end of a span that its keeper has told of. Spans that it does
    not mention are kept, where they leave it room. They can be a twin's, or older than the moves that a
    daemon keeps. One that was running is taken to have ended at `sure_until_us`, the last time for which a
    satellite vouched for it. `lapses_us` has when keepers said that spans lapsed, by start.
    """
    heard = replace(heard, latency_us=known.latency_us)
    if heard.ended is Ending.RELEASED and heard.released_us is None and (known.moves or lapses_us):
        heard = replace(heard, released_us=heard.spans[-1].end_us)  # its teller may not know that it was down
    if known.placement is None:
        return heard if heard.placement else known
    if heard.placement is None:
        return given_up(known, sure_until_us, f"it could not be placed again: {heard.reason}")
    if not (known.moves or lapses_us) and (known.start_us, known.placement) == (
        heard.start_us,
        heard.placement,
    ):
        return heard
    old = known.ended_at(sure_until_us, Ending.LOST) if known.running else known
    moved_us = {a.start_us: b.start_us for a, b in pairwise(known.spans) if b.agent == a.placement.ingress}
    if heard.latest_start_us in lapses_us or (heard.latest_start_us in moved_us and not heard.is_final):
        # Its teller knows no more of that span than the keeper has said, and may know less.
        ending = Ending.LOST if heard.ended is Ending.COMPLETED else heard.ended
        told = replace(
            old, ended=ending, detail=heard.detail, released_us=heard.released_us, is_unheard=False
        )
        return known if heard.running else told
    spans = [s.cut_at(lapses_us[s.start_us]) if s.start_us in lapses_us else s for s in heard.spans]
    spans = _as_keepers_ended_them(spans, moved_us)
    kept = [
        span.cut_at(min(later.start_us for later in spans if later.start_us > span.start_us))
        for span in old.spans
        if span.start_us < spans[-1].start_us and not any(_covers(other, span.start_us) for other in spans)
    ]
    return heard.with_spans(sorted((*kept, *spans), key=lambda span: span.start_us), heard.ended)


def keepers_lapse(teller: str, heard: Decision) -> dict[int, int]:
    """When the last span lapsed, keyed by its start; empty unless it has lapsed and `teller` kept it.

    Satellites other than the keeper can only guess.
    """
    if (
        heard.ended not in (Ending.LAPSED, Ending.LOST)
        or (last := heard.spans[-1]).placement.ingress != teller
    ):
        return {}
    return {last.start_us: last.end_us or 0}


def _as_keepers_ended_them(heard: Sequence[Span], moved_us: Mapping[int, int]) -> list[Span]:
    """The spans, with each that another satellite took over cut at when its own keeper had moved it.

    Whoever takes over from a keeper can only guess that its span ran until then.
    """
    return [
        span.cut_at(moved_us[span.start_us])
        if span.start_us in moved_us and later.agent != span.placement.ingress
        else span
        for span, later in pairwise(heard)
    ] + [heard[-1]]


def given_up(known: Decision, sure_until_us: int, why: str) -> Decision:
    if known.over:
        return known
    lost = known.ended_at(sure_until_us, Ending.LOST) if known.running else known
    return replace(lost, ended=Ending.LOST, detail=why)


def unheard(known: Decision, sure_until_us: int) -> Decision:
    """The decision, ended as lost because no satellite vouches for it after `sure_until_us`."""
    lost = given_up(known, sure_until_us, "no satellite that covers it answers")
    return known if known.over else replace(lost, is_unheard=known.running)


def _covers(span: Span, at_us: int) -> bool:
    return span.start_us == at_us or (span.start_us < at_us and (span.end_us is None or at_us < span.end_us))
