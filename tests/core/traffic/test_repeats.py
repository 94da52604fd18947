"""What a watcher is told, when covering satellites report the same placement."""

from dataclasses import replace

from dvnfp import Decision, Ending, Placement
from dvnfp.traffic.reports import Repeats, Report
from tests.support.build import request

PLACED = Decision(id="r1", placement=Placement(("a",), (("a",), ("a",))), delay_us=1, start_us=0)
LAPSED, LOST = (PLACED.ended_at(5, ending) for ending in (Ending.LAPSED, Ending.LOST))
MOVED = replace(PLACED, end_us=5, moves=(replace(PLACED.spans[0], start_us=6),))


def told(*decisions):
    reports = (Report(run="", request=request(), decision=decision) for decision in decisions)
    return [report.decision for report in filter(Repeats().is_news, reports)]


def test_a_lapse_is_told_once_and_never_after_what_followed_it():
    assert told(PLACED, LAPSED, LAPSED, MOVED, LAPSED) == [PLACED, LAPSED, MOVED]
    assert told(PLACED, LAPSED, LOST, LAPSED) == [PLACED, LAPSED, LOST]


def test_a_loss_that_is_taken_back_can_be_followed_by_a_new_lapse():
    assert told(PLACED, LOST, PLACED, LAPSED) == [PLACED, LOST, PLACED, LAPSED]


def test_what_becomes_of_another_request_under_the_id_hides_nothing():
    first, other = (Report(run="", request=request(source=s), decision=LAPSED) for s in ("a", "a b"))
    assert list(filter(Repeats().is_news, [other, first])) == [other, first]
