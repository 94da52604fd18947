"""Hints for unknown words, and files that have no end."""

import subprocess

import pytest

from dvnfp import InputError, build_request, build_scenario, load_scenario
from dvnfp.files import text
from tests.support.build import request_fields
from tests.support.processes import refusal

SATELLITES = [{"id": "a", "cpu": 1, "memory_gb": 1}]


@pytest.mark.parametrize(
    ("fields", "ending"),
    [
        ({"protocol": {"classes": 1}}, "protocol: unknown key 'classes'"),
        ({"protocol": {"cpu": 1}}, "protocol: unknown key 'cpu'"),
        ({"protocol": {"lease": 1}}, "unknown key 'lease'; did you mean 'lease_s'?"),
        ({"traffic": {"Rate": 1}}, "unknown key 'Rate'; did you mean 'rate'?"),
        ({"traffic": {"classes": [{"name": "x", "shar": 1}]}}, "unknown key 'shar'; did you mean 'share'?"),
        ({"rate": 1}, "unknown key 'rate'; it belongs in traffic"),
    ],
)
def test_a_hint_is_close_and_is_a_key_of_that_table(fields, ending):
    with pytest.raises(InputError) as raised:
        build_scenario(satellites=SATELLITES, **fields)
    assert str(raised.value).endswith(ending)


def test_a_key_of_a_vnf_is_not_offered_for_itself():
    with pytest.raises(InputError, match=r"unknown key 'cpu'; it belongs in vnfs$"):
        build_request(**request_fields(cpu=1))


@pytest.mark.parametrize("flags", [["/dev/zero"], ["--sites", "/dev/zero"], ["--trace", "/dev/zero"]])
def test_an_endless_device_gets_one_line(flags, tmp_path):
    assert "/dev/zero: it has NUL bytes" in refusal(
        "topology" if not flags[1:] else "run", *flags, cwd=tmp_path
    )


def test_an_endless_pipe_of_text_is_not_read_for_ever(monkeypatch):
    monkeypatch.setattr(text, "MAX_PIPED_BYTES", 1 << 20)
    with subprocess.Popen(["yes"], stdout=subprocess.PIPE) as endless:
        with pytest.raises(InputError, match="larger than 1 MiB, which is the most, or it has no end"):
            load_scenario(f"/dev/fd/{endless.stdout.fileno()}")
        endless.kill()
