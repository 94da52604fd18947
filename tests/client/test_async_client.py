"""`AsyncClient` on real daemons."""

import asyncio
import inspect
from contextlib import aclosing

import pytest

from dvnfp import Fault, InputError
from dvnfp_client import AsyncClient, Client, ClusterError, DeliveryError
from tests.support.build import chain
from tests.support.streams import SQUARE

live = pytest.mark.live
pytestmark = pytest.mark.dvnfp(SQUARE)


@pytest.fixture
def run(dvnfp_cluster):
    async def with_client(story):
        async with AsyncClient(dvnfp_cluster) as client:
            await story(client)

    return lambda story: asyncio.run(with_client(story))


async def numbers(count):
    for number in range(count):
        yield b"%d" % number


async def all_of(messages):
    return [message async for message in messages]


def test_it_has_all_that_the_client_has_with_the_same_arguments():
    def methods(kind):
        public = {name: getattr(kind, name) for name in vars(kind) if not name.startswith("_")}
        return {
            name: callable(each)
            and [(p.name, p.kind, p.default) for p in inspect.signature(each).parameters.values()]
            for name, each in public.items()
        }

    assert methods(AsyncClient) == methods(Client)


@live
def test_a_chain_is_placed_watched_drained_and_released(run):
    async def story(client):
        async with client.watch() as reports:
            with pytest.raises(TimeoutError):
                await asyncio.wait_for(anext(reports), 0.01)
            relay = (await client.submit(chain("r1", "a", "c", ""))).placement.routes[-1][-2]
            assert (await anext(reports)).decision.running  # the wait that was cancelled has lost nothing
            assert (await client.send("r1", b"data")).payload == b"data"
            assert await client.drain(relay) == []
            assert (await anext(reports)).decision.moves[0].cause == "draining"
            assert (await client.status()).satellites[relay].drained
            await client.undrain(relay)
            await client.release("r1")
            assert (await anext(reports)).decision.ended == "released"
        assert [report.request.id for report in await client.look_up()] == ["r1"]
        with pytest.raises(InputError, match="no satellite knows a request 'r2'"):
            await client.release("r2")

    run(story)


@live
def test_a_stream_comes_out_whole_through_a_kill(run):
    async def story(client):
        async def messages():
            async for message in numbers(5000):
                if message == b"2500":
                    await client.inject(Fault(action="kill", satellite=relay))
                yield message

        relay = (await client.submit(chain("r1", "a", "c", ""))).placement.routes[-1][-2]
        _, received = await asyncio.gather(client.send_stream("r1", messages()), all_of(client.receive("r1")))
        assert received == await all_of(numbers(5000))

    run(story)


@live
def test_more_senders_than_a_pool_has_threads_may_wait_for_their_receivers(run):
    async def story(client):
        await client.submit(chain("r1", "a", "a", ""))
        names = [str(number) for number in range(40)]
        sending = asyncio.gather(*(client.send_stream("r1", [name.encode()], name=name) for name in names))
        received = await asyncio.gather(*(all_of(client.receive("r1", name=name)) for name in names))
        await sending
        assert received == [[name.encode()] for name in names]

    run(story)


@live
@pytest.mark.parametrize("how", ["cancels", "raises", "stops receiving"])
def test_when_one_end_gives_up_the_other_is_told(run, how):
    async def story(client):
        async def messages():
            yield b"first"
            await has_come.wait()
            if how == "raises":
                raise LookupError
            await asyncio.Event().wait()

        has_come = asyncio.Event()
        await client.submit(chain("r1", "a", "c", ""))
        sending = asyncio.create_task(client.send_stream("r1", messages()))
        async with aclosing(client.receive("r1")) as received:
            assert await anext(received) == b"first"
            has_come.set()
            if how == "cancels":
                sending.cancel()
            if how != "stops receiving":
                with pytest.raises(DeliveryError, match="its sender has given up"):
                    await anext(received)
        errors = {"cancels": asyncio.CancelledError, "raises": LookupError, "stops receiving": DeliveryError}
        with pytest.raises(errors[how]):
            await sending

    run(story)


@live
def test_waits_that_time_out_or_overlap_lose_nothing(run):
    async def story(client):
        await client.submit(chain("r1", "a", "c", ""))
        received = client.receive("r1")
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(anext(received), 0.05)
        _, messages = await asyncio.gather(client.send_stream("r1", [b"1", b"2"]), all_of(received))
        assert messages == [b"1", b"2"]
        async with client.watch() as reports:
            both = asyncio.gather(anext(reports), anext(reports))
            for name in "r2", "r3":
                await client.submit(chain(name, "a", "c", ""))
            assert {report.request.id for report in await both} == {"r2", "r3"}

    run(story)


@live
def test_a_submit_that_is_cut_short_by_closing_gives_no_decision(run):
    async def story(client):
        await client.inject(Fault(action="pause", satellite="a"))
        submitting = asyncio.ensure_future(client.submit(chain("r1", "a", "c", "")))
        await asyncio.wait([submitting], timeout=0.2)
        await client.close()
        for call in submitting, client.look_up():
            with pytest.raises(ClusterError, match="the client has been closed"):
                await call

    run(story)
