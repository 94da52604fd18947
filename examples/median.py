"""A function of your own: dvnfp up --dir sky --function median=examples/median.py:median"""

import json
import statistics


def median(payload: bytes, field: str) -> bytes:
    """A VNF that names `median:celsius` calls this with the field "celsius"."""
    readings = [json.loads(line) for line in payload.splitlines()]
    return json.dumps({field: statistics.median(reading[field] for reading in readings)}).encode() + b"\n"
