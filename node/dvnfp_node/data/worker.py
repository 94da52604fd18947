"""A process that runs functions for a daemon, one payload at a time. Its arguments are NAME=SOURCE.

Whatever a function does, it can only end this process.
"""

import os
import signal
import struct
import sys
from collections.abc import Mapping

from dvnfp.errors import InputError, suggestion
from dvnfp.functions import BUILT_IN, Function, load_functions, parse_registrations
from dvnfp.limits import MAX_PAYLOAD_BYTES

ORDER = struct.Struct("!dII")  # seconds allowed, then the sizes of the function's text and of the payload
ANSWER = struct.Struct("!?I")  # whether it worked, then the size of the result or of the complaint


def main() -> None:
    os.nice(10)  # the daemons' control messages come first
    with os.fdopen(os.dup(0), "rb") as orders, os.fdopen(os.dup(1), "wb") as answers:
        # What a function prints belongs in the log, and it has nothing to read.
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.dup2(2, 1)

        def answer(outcome: bytes | str) -> None:
            body = (
                outcome
                if isinstance(outcome, bytes)
                else " ".join(outcome.split())[:500].encode(errors="replace")
            )
            answers.write(ANSWER.pack(isinstance(outcome, bytes), len(body)) + body)
            answers.flush()

        # A file may have gone since the daemon started, and must not take the other functions with it.
        functions, complaints = dict(BUILT_IN), {}
        for name, source in parse_registrations(sys.argv[1:]).items():
            try:
                functions |= load_functions({name: source})
            except InputError as error:
                complaints[name] = str(error)
        answer(next(iter(complaints.values()), b""))
        while head := orders.read(ORDER.size):
            allowed_s, text_bytes, payload_bytes = ORDER.unpack(head)
            text, payload = orders.read(text_bytes).decode(), orders.read(payload_bytes)
            # The daemon ends a function that overruns. This is for when the daemon is dead.
            signal.setitimer(signal.ITIMER_REAL, allowed_s + 1)
            outcome = complaints.get(text.partition(":")[0]) or _call(functions, text, payload)
            signal.setitimer(signal.ITIMER_REAL, 0)
            answer(outcome)


def _call(functions: Mapping[str, Function], text: str, payload: bytes) -> bytes | str:
    name, _, argument = text.partition(":")
    if name not in functions:
        return (
            f"none of that name is there{suggestion(name, functions) or '; it has ' + ', '.join(functions)}"
        )
    try:
        result = functions[name](payload, argument)
    except InputError as error:
        return str(error)
    except Exception as error:
        return f"{type(error).__name__}: {error}"
    if len(result) > MAX_PAYLOAD_BYTES:
        return f"it gave {len(result):,} bytes; the most is {MAX_PAYLOAD_BYTES:,}"
    return result


if __name__ == "__main__":
    main()
