"""A user's function that goes wrong in whichever way its payload says."""

import os
import sys


def unruly(payload, argument):
    if payload == b"raise":
        raise RuntimeError("not this one")
    if payload == b"die":
        os._exit(7)
    if payload == b"exit":
        sys.exit(3)
    while payload == b"hang":
        pass
    print("chatter")
    return {b"text": "text", b"swell": bytes(3 << 20)}.get(payload, payload.upper() + argument.encode())
