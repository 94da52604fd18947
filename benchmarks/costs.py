"""Where the daemons' CPU goes near the peak load. Each samples itself, on a timer that counts CPU time."""

import atexit
import json
import os
import signal
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory
from types import FrameType

# A sample belongs to the innermost frame whose file has one of these in its path.
PARTS = {
    "dvnfp/planners/": "planning",
    "dvnfp/protocol/": "the protocol",
    "dvnfp_proto/": "encoding and decoding",
    "dvnfp_node/store.py": "the store",
    "dvnfp_node/": "the rest of the daemon",
    "grpc/": "gRPC and asyncio",
    "asyncio/": "gRPC and asyncio",
}


def sample_into(folder: str) -> None:
    samples = Counter[str]()

    def sample(_: int, frame: FrameType | None) -> None:
        paths = []
        while frame:
            paths.append(frame.f_code.co_filename)
            frame = frame.f_back
        if not any("importlib" in path for path in paths):
            samples[next((part for p in paths for mark, part in PARTS.items() if mark in p), "other")] += 1

    def save() -> None:
        signal.setitimer(signal.ITIMER_PROF, 0)
        Path(folder, f"{os.getpid()}.json").write_text(json.dumps(samples))

    signal.signal(signal.SIGPROF, sample)
    signal.setitimer(signal.ITIMER_PROF, 1, 0.004)
    atexit.register(save)


def main() -> None:
    import dvnfp  # the daemons import this file too
    from dvnfp_client import Client, launch, send_traffic
    from dvnfp_client.bench.load import roomy

    scenario = roomy(dvnfp.load_scenario("paper")).with_traffic(arrivals="continuous", rate=1000, slots=30)
    with TemporaryDirectory() as folder:
        Path(folder, "sitecustomize.py").write_text(f"import costs; costs.sample_into({folder!r})")
        os.environ["PYTHONPATH"] = os.pathsep.join((folder, str(Path(__file__).parent)))
        with launch(scenario) as cluster_file, Client(cluster_file) as client:
            summary = send_traffic(client, dvnfp.generate_trace(scenario)).summary
        counts = (Counter[str](json.loads(path.read_text())) for path in Path(folder).glob("*.json"))
        samples = sum(counts, Counter[str]())
    print(f"{summary.edge:,} of {summary.requests:,} placed")
    for part, count in samples.most_common():
        print(f"{count / samples.total():4.0%}  {part}")


if __name__ == "__main__":
    main()
