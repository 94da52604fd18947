"""Numbered batches, and sending again what was not acknowledged."""

from hypothesis import given
from hypothesis import strategies as st

from dvnfp.streams import Batch, Unacknowledged

MESSAGES = st.lists(st.binary(max_size=20), max_size=30)


@given(MESSAGES, st.integers(0, 50))
def test_a_batch_that_is_cut_up_and_joined_again_is_the_same(messages, most_bytes):
    whole = rest = Batch("o", 7, messages, is_last=True)
    joined = Batch("o", 7, [])
    while rest.next > rest.first:
        head = rest.head(most_bytes)
        assert head.size_bytes <= most_bytes or len(head.messages) == 1
        joined, rest = joined.joined(head, 1000), rest.starting_at(head.next)
    assert joined == whole


@given(MESSAGES, st.lists(st.tuples(st.integers(0, 60), st.booleans(), st.booleans()), max_size=40))
def test_each_message_is_taken_once_whatever_is_lost(messages, turns):
    kept, taken, sent, expected = Unacknowledged(Batch("o", 0, [])), [], 0, 0
    for message in messages:
        kept.add(message)
    kept.end()
    for most_bytes, is_acknowledged, is_interrupted in [*turns, (0, False, True), (1000, True, False)]:
        if sent < kept.next:
            batch = kept.batch_from(sent).head(most_bytes)
            assert batch.first <= expected
            taken += batch.starting_at(expected).messages
            sent, expected = batch.next, max(expected, batch.next)
        if is_acknowledged:
            kept.acknowledge(expected)
        sent = 0 if is_interrupted else sent
    assert (taken, kept.is_done, kept.memory_bytes) == (messages, True, 0)
