"""Classes and programs on real daemons: what each survives, and that a loss is told."""

import gzip
import itertools
import json
import signal
from functools import partial
from subprocess import PIPE

import pytest

from dvnfp import Fault, InputError
from dvnfp_client import DeliveryError, launch
from tests.support import ROOT
from tests.support.build import BRISK, chain, scenario
from tests.support.cluster import all_ready
from tests.support.processes import alive, started, wait_for
from tests.support.streams import (
    Flowing,
    in_background,
    latest_placement,
    numbered,
    own,
    streamed,
    wait_until_off,
)

# From a to c by b, or else by d. Only a VNF of one CPU fits on a, and one of five is for the cloud.
SQUARE = scenario({"a": 1, "b": 4, "c": 0, "d": 4}, "a-b b-c a-d:11 d-c:11", cloud="b d", protocol=BRISK)
FUNCTIONS = own("Counting", "Forgetful", "leave_a_child") | {
    "average": f"{ROOT}/examples/average.py:RunningAverage"
}
PROGRAMS = {
    "zip": "gzip -c",
    "unzip": "gzip -dc",
    "number": "cat -n",
    "unbuffered": "cat",
    "head": 'head -n "$DVNFP_ARGUMENT"',
    "fail": "echo no good >&2; exit 3",
}


pytestmark = [
    pytest.mark.live,
    pytest.mark.dvnfp(SQUARE, functions=FUNCTIONS, programs=PROGRAMS, cpu_scale=1),
]


def counted(count):
    return [b"%d %d\n" % (n + 1, n) for n in range(count)]


def restore(client, action, satellite):
    client.inject(Fault(action=action, satellite=satellite))
    wait_for(lambda: all_ready(client))


def test_each_vnf_has_an_object_of_its_own_for_all_the_data_of_its_chain(client):
    client.submit(chain("twice", "a", "c", "counting", "counting:10"))
    client.submit(chain("other", "a", "c", "counting"))
    assert client.send("twice", b"x").payload == b"11 1 x"
    assert streamed(client, "twice", [b"y", b"z"]) == [b"12 2 y", b"13 3 z"]
    assert client.send("other", b"x").payload == b"1 x"


def test_a_class_with_save_keeps_its_state_through_a_drain_and_one_without_says_so(client):
    client.submit(chain("flowing", "a", "c", "counting", cpu=1.1, memory_gb=0.1))
    client.submit(chain("idle", "a", "c", "average", cpu=1.1, memory_gb=0.1))
    client.submit(chain("unsaved", "a", "c", "forgetful", cpu=1.1, memory_gb=0.1))
    assert [latest_placement(client, name).hosts for name in ("flowing", "idle", "unsaved")] == [("b",)] * 3
    flowing, unsaved = Flowing(client, "flowing"), Flowing(client, "unsaved")
    assert [client.send("idle", number).dropped for number in (b"1", b"none", b"2")] == [False, True, False]

    assert client.drain("b") == []
    client.inject(Fault(action="kill", satellite="b"))  # so the state must have left by now
    flowing.wait_for_more()
    assert flowing.finish() == counted(flowing.sent)
    assert json.loads(client.send("idle", b"6").payload) == {"count": 3, "mean": 3}
    cause = "VNF 1, 'forgetful' at d: its state was lost: its class has no save and restore"
    assert unsaved.causes() == [cause] * 2
    assert client.send("unsaved", b"anew").payload == b"1 anew"
    restore(client, "start", "b")
    client.undrain("b")


def test_the_death_of_a_satellite_is_survived_by_what_ran_elsewhere_and_told_for_what_ran_there(client):
    chains = {
        "program beside": ("number", 0.1),
        "class beside": ("forgetful", 0.1),
        "class in the cloud": ("forgetful", 5),
        "program in the cloud": ("number", 5),
        "program there": ("number", 1.1),
        "class there": ("counting", 1.1),
    }
    for name, (function, cpu) in (
        chains | {"idle there": ("counting", 0.9), "unused": ("counting", 0.9)}
    ).items():
        placement = client.submit(chain(name, "a", "c", function, cpu=cpu, memory_gb=0.1, mbps=4)).placement
        assert placement.hosts == {0.1: ("a",), 5: ()}.get(cpu, ("b",))
    flows = {name: Flowing(client, name) for name in chains}
    client.send("idle there", b"x")

    client.inject(Fault(action="kill", satellite="b"))
    for name in "program beside", "program in the cloud":
        flows[name].wait_for_more()
        assert flows[name].finish() == [b"%6d\t%d\n" % (n + 1, n) for n in range(flows[name].sent)]
    for name in "class beside", "class in the cloud":
        flows[name].wait_for_more()
        assert flows[name].finish() == counted(flows[name].sent)
    moved = "it has moved or its satellite has restarted, and a program cannot go on in mid-stream"
    assert flows["program there"].causes() == [f"VNF 1, 'number' at d: {moved}"] * 2
    lost = "VNF 1, 'counting' at d: its state was lost: it was at b, which is out of reach"
    assert flows["class there"].causes() == [lost] * 2
    with pytest.raises(DeliveryError, match=lost):
        client.send("idle there", b"x")
    assert [client.send(name, b"x").payload for name in ("idle there", "unused")] == [b"1 x"] * 2
    restore(client, "start", "b")


def test_state_that_dies_with_its_process_or_with_a_restart_in_place_is_told_once(client):
    client.submit(chain("dying", "b", "b", "counting"))
    client.send("dying", b"x")
    with pytest.raises(DeliveryError, match="its state was lost: its process ended with status 7"):
        client.send("dying", b"die")
    assert client.send("dying", b"x").payload == b"1 x"

    client.inject(Fault(action="kill", satellite="b"))
    restore(client, "start", "b")
    wait_for(lambda: client.look_up("dying")[0].decision.running)
    with pytest.raises(DeliveryError, match="its state was lost: b has restarted"):
        client.send("dying", b"x")
    assert client.send("dying", b"x").payload == b"1 x"


def test_streams_that_are_backed_up_at_a_drain_cost_a_class_nothing(client):
    client.submit(chain("backed up", "a", "c", "counting", cpu=2, mbps=400))
    message, count, names = bytes(100_000), 120, "wxyz"
    sending = [
        in_background(partial(client.send_stream, "backed up", [message] * count, name=n)) for n in names
    ]
    receivers = [client.receive("backed up", name=name) for name in names]
    firsts = list(map(next, receivers))
    (host,) = latest_placement(client, "backed up").hosts
    assert client.drain(host) == []
    numbers = [int(m.partition(b" ")[0]) for m in itertools.chain(firsts, *receivers)]
    assert (sorted(numbers), [each.result(60) for each in sending]) == (
        [*range(1, 4 * count + 1)],
        [None] * 4,
    )
    client.undrain(host)


def test_a_program_in_the_cloud_outlasts_a_change_of_gateway_while_its_sender_is_stopped(
    client, dvnfp_cluster
):
    gateway = client.submit(chain("slow", "a", "c", "unbuffered", cpu=5)).placement.routes[0][-1]
    client.submit(chain("witness", "a", "c", "leave_a_child", cpu=5))
    witness = int(client.send("witness", b"").payload.split()[0])
    with started("dvnfp", "send", "slow", "-", "--stream", "--cluster", dvnfp_cluster, stdin=PIPE) as sender:
        print("before", file=sender.stdin, flush=True)
        assert next(messages := client.receive("slow")) == b"before\n"
        sender.send_signal(signal.SIGSTOP)
        client.drain(gateway)
        wait_for(lambda: not alive(witness))  # so the cloud has heard that the old gateway holds neither
        sender.send_signal(signal.SIGCONT)
        sending = in_background(lambda: sender.communicate("after\n"))
        assert b"".join(messages) == b"after\n"
        assert (sending.result(60)[1], sender.returncode) == ("", 0)
    client.undrain(gateway)


def test_state_follows_a_chain_whose_ingress_changes(client):
    client.submit(chain("entering", "b d", "c", "counting", cpu=2))
    flowing, ingress = Flowing(client, "entering"), latest_placement(client, "entering").ingress
    client.drain(ingress)
    wait_until_off(client, "entering", ingress)
    flowing.wait_for_more()
    assert flowing.finish() == counted(flowing.sent)
    client.undrain(ingress)


def test_a_stream_or_a_lone_payload_is_a_programs_whole_input(client):
    client.submit(chain("zipped", "a", "c", "zip", mbps=100))
    client.submit(chain("there and back", "a", "c", "zip", "unzip", "filter:>=3", mbps=100))
    lines = numbered(30_000)
    assert gzip.decompress(b"".join(streamed(client, "zipped", lines))) == b"".join(lines)
    assert gzip.decompress(client.send("zipped", b"lone").payload) == b"lone"
    assert gzip.decompress(b"".join(streamed(client, "zipped", []))) == b""
    assert list(filter(None, streamed(client, "there and back", lines, lines=True))) == lines[3:]


def test_a_program_may_stop_early_and_one_that_fails_says_why(client):
    client.submit(chain("early", "a", "c", "head:2", mbps=100))
    client.submit(chain("quoted", "a", "c", "head:1; echo $(id)"))
    client.submit(chain("failing", "a", "c", "fail"))
    assert b"".join(streamed(client, "early", (b"%d\n" % n for n in itertools.count()))) == b"0\n1\n"
    with pytest.raises(DeliveryError, match=r"invalid number of lines: .1; echo \$\(id\)"):
        client.send("quoted", b"x")
    for attempt in (lambda: client.send("failing", b"x")), (lambda: streamed(client, "failing", [b"x"])):
        with pytest.raises(DeliveryError, match=r"'fail' at \w: its process ended with status 3: no good"):
            attempt()


def test_a_program_that_is_not_there_stops_the_daemon_from_starting():
    with (
        pytest.raises(InputError, match="program 'zip': there is no command gzipp"),
        launch(scenario({"a": 1}), programs={"zip": "gzipp -c"}),
    ):
        pass
