"""Functions and classes as users might write them, good and bad."""

import os
import subprocess
import sys


def unruly(payload, argument):
    """It goes wrong in whichever way its payload says."""
    if payload == b"raise":
        raise RuntimeError("not this one")
    if payload == b"die":
        print("farewell", flush=True)
        os._exit(7)
    if payload == b"exit":
        sys.exit(3)
    while payload == b"hang":
        pass
    print("chatter")
    return {b"text": "text", b"swell": bytes(3 << 20)}.get(payload, payload.upper() + argument.encode())


def unless_divisible(payload, divisor):
    return payload if int(payload) % int(divisor) else None


def hoard(payload, argument):
    return b"%d" % len(b"x" * (int(payload) * 10**6))


def leave_a_child(payload, argument):
    """One in a session of its own, whose parent has gone. Gives its own process's id, and the child's."""
    script = "setsid sleep 600 >/dev/null 2>&1 & echo $!"
    return b"%d %s" % (os.getpid(), subprocess.check_output(["sh", "-c", script]))


class Forgetful:
    """Gives each payload with the number that it has seen."""

    def __init__(self, argument):
        self.count = int(argument or 0)

    def __call__(self, payload):
        if payload == b"die":
            os._exit(7)
        self.count += 1
        return b"%d %s" % (self.count, payload)


class Counting(Forgetful):
    def save(self):
        return b"%d" % self.count

    def restore(self, state):
        self.count = int(state)


class Hoarding:
    def __init__(self, argument):
        self.kept = []

    def __call__(self, payload):
        self.kept.append(b"x" * (int(payload) * 10**6))
        return b"%d" % len(self.kept)
