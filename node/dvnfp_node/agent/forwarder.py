"""Calls from one daemon to another over the links, on a client's behalf: forward.proto."""

import asyncio
import secrets
from collections.abc import Awaitable, Callable
from contextlib import suppress

import grpc

from dvnfp.errors import InputError
from dvnfp.limits import MAX_CALLS
from dvnfp.protocol.events import Effects, ForwardAsked
from dvnfp.protocol.messages import Forwarded
from dvnfp.scenario import Scenario
from dvnfp.traffic.dispatcher import answer_limit_s
from dvnfp_node.agent.driver import Driver
from dvnfp_node.runtime.authorizer import CallFailed
from dvnfp_node.runtime.tasks import Background
from dvnfp_proto.peer_decoder import parse
from dvnfp_proto.v1.forward_pb2 import ForwardedCall, ForwardedReply

Code = grpc.StatusCode

_CODES = {code.value[0]: code for code in Code}


class Forwarder:
    def __init__(
        self, driver: Driver, scenario: Scenario, answer: Callable[[ForwardedCall], Awaitable[ForwardedReply]]
    ) -> None:
        """`answer` carries out a call here. It may raise `CallFailed` or `InputError`."""
        self._driver, self._agent, self._answer = driver, driver.agent, answer
        self._resend_s, self._limit_s = scenario.protocol.reply_timeout_s, answer_limit_s(scenario)
        self._replies: dict[tuple[str, int], bytes | None] = {}  # of the calls that wait
        self._serving: set[tuple[str, int]] = set()
        self._background = Background()
        driver.observers.append(self._on_step)

    async def ask(self, target: str, call: ForwardedCall) -> ForwardedReply:
        """Have `target` carry out the call, and return its reply.

        Raises `CallFailed` with the target's own status, or with UNAVAILABLE if it gives none.
        """
        if target == self._agent.satellite:
            return await self._answer(call)
        # The number is random, so that a reply to an earlier life of this daemon is not taken for this one.
        message = Forwarded(secrets.randbits(64), False, call.SerializeToString())
        self._replies[key := (target, message.number)] = None
        try:
            async with asyncio.timeout(self._limit_s):
                while (content := self._replies[key]) is None:
                    await self._send_and_wait(target, message)
            reply = parse(ForwardedReply, content)
        except TimeoutError:
            raise CallFailed(Code.UNAVAILABLE, "no answer in time") from None
        finally:
            del self._replies[key]
        if reply.code:
            raise CallFailed(_CODES.get(reply.code, Code.UNKNOWN), reply.detail)
        return reply

    async def _send_and_wait(self, target: str, message: Forwarded) -> None:
        agent, key = self._agent, (target, message.number)
        if not agent.can_forward_to(target):
            is_old = target in agent.view.reachable
            why = "it, or one on the way, is of an earlier release" if is_old else "it is out of reach"
            raise CallFailed(Code.UNAVAILABLE, why)
        self._driver.push(ForwardAsked(target, message))
        with suppress(TimeoutError):
            async with asyncio.timeout(self._resend_s):
                await self._driver.until(
                    lambda: self._replies[key] is not None or target not in agent.view.reachable
                )

    def _on_step(self, effects: Effects) -> None:
        for sender, message in effects.forwarded:
            key = sender, message.number
            if message.is_reply and key in self._replies:
                self._replies[key] = message.content
            elif not message.is_reply and key not in self._serving and len(self._serving) < MAX_CALLS:
                self._serving.add(key)
                self._background.start(self._serve(sender, message))

    async def _serve(self, sender: str, message: Forwarded) -> None:
        try:
            async with asyncio.timeout(self._limit_s):
                reply = await self._answer(parse(ForwardedCall, message.content))
        except InputError as error:
            reply = ForwardedReply(code=Code.INVALID_ARGUMENT.value[0], detail=str(error))
        except CallFailed as failure:
            reply = ForwardedReply(code=failure.code.value[0], detail=str(failure))
        except TimeoutError:
            return  # its caller has given up too
        finally:
            self._serving.remove((sender, message.number))
        self._driver.push(ForwardAsked(sender, Forwarded(message.number, True, reply.SerializeToString())))
