"""What `launch` is given, and what a start says."""

import asyncio
import logging
import subprocess
import sys
import zlib
from functools import partial

import pytest

from dvnfp import Fault, InputError
from dvnfp.plugins import Plugin, name_for
from dvnfp_client import launch
from dvnfp_client.dashboard.monitor import Monitor
from dvnfp_node.agent import link_warnings
from tests.support.build import scenario

PAIR = scenario({"a": 1, "b": 1}, "a-b")


def shout(payload, argument):
    return payload.upper()


def test_a_function_at_the_top_of_a_file_or_module_has_a_name_that_loads_it():
    assert Plugin.parse(name_for(shout)).load()(b"a", "") == b"A"
    assert name_for(zlib.compress) == "zlib:compress"


@pytest.mark.parametrize(
    ("code", "complaint"),
    [
        ({"functions": {"f": lambda payload, _: payload}}, "function 'f': .* top level of a file"),
        ({"functions": {"f": partial(shout)}}, "function 'f': .* top level of a file"),
        ({"functions": {"f": 3}}, "function 'f': .* 3 is not"),
        ({"functions": {3: "mine.py:f"}}, "function 3: a name should be"),
        ({"programs": {"p": ["cat"]}}, "program 'p': it should be a command as text"),
    ],
)
def test_code_that_a_daemon_could_not_load_is_bad_input(code, complaint):
    with pytest.raises(InputError, match=complaint), launch(PAIR, **code):
        pass


def test_a_program_is_not_run_again_to_load_its_function(tmp_path):
    program = "from dvnfp.plugins import name_for\ndef f(): ...\n"
    (tmp_path / "bare.py").write_text(program + "name_for(f)")
    (tmp_path / "guarded.py").write_text(program + "if __name__ == '__main__': print(name_for(f))")
    bare, guarded = (
        subprocess.run([sys.executable, name], cwd=tmp_path, capture_output=True, text=True)
        for name in ("bare.py", "guarded.py")
    )
    assert "InputError: daemons would run your whole program to load f" in bare.stderr
    assert guarded.stdout == f"{tmp_path / 'guarded.py'}:f\n"


@pytest.mark.parametrize(("start_s", "level"), [(60, "INFO"), (0, "WARNING")])
def test_a_link_that_is_late_at_the_start_is_no_warning_and_one_that_fails_is(
    start_s, level, caplog, monkeypatch
):
    monkeypatch.setattr(link_warnings, "_LOOK_S", 0)
    monkeypatch.setattr(link_warnings, "_START_S", start_s)
    caplog.set_level(logging.INFO)
    looks = [{"b": "late"}] * 3 + [{}] + [{"b": "dead"}] * 3
    with pytest.raises(IndexError):
        asyncio.run(link_warnings.log_down_links(lambda: looks.pop(0)))
    assert [(record.levelname, record.message) for record in caplog.records] == [
        (level, "no link to b: late"),
        ("WARNING", "no link to b: dead"),
    ]


@pytest.mark.live
@pytest.mark.dvnfp(PAIR)
def test_the_feed_says_that_a_satellite_is_back_only_if_it_saw_it_go(client):
    client.inject(Fault(action="kill", satellite="b"))
    (monitor := Monitor(client)).sample()
    for action in "start", "kill", "start":
        client.inject(Fault(action=action, satellite="b"))
        monitor.sample()
    assert [event["text"] for event in monitor._events] == ["b is down", "b is back"]
