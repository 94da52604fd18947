"""A VNF with state: `--function average=examples/average.py:RunningAverage`."""

import json


class RunningAverage:
    """Gives the count and the mean of all the numbers that its chain has carried. It drops other messages."""

    def __init__(self, argument: str) -> None:
        self.count, self.total = 0, 0.0

    def __call__(self, payload: bytes) -> bytes | None:
        try:
            self.total += float(payload)
        except ValueError:
            return None
        self.count += 1
        return json.dumps({"count": self.count, "mean": self.total / self.count}).encode() + b"\n"

    def save(self) -> bytes:
        return json.dumps([self.count, self.total]).encode()

    def restore(self, state: bytes) -> None:
        self.count, self.total = json.loads(state)
