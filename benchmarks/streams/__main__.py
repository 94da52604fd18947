"""Its arguments are the parts to run, by default all: rates, gigabyte, faults, neighbours and tunnel."""

import sys

from benchmarks.streams import faults, neighbours, rates, tunnel

PARTS = {
    "rates": rates.show_rates,
    "gigabyte": rates.show_gigabyte,
    "faults": faults.show,
    "neighbours": neighbours.show,
    "tunnel": tunnel.show,
}

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
