"""`dvnfp compare --vary`."""

import pytest

from dvnfp import InputError, evaluate, generate_trace
from dvnfp.formats.scenarios.reader import load_changed
from dvnfp_client.study.sweep import points_of
from tests.client.study.test_compare import rows
from tests.support.processes import dvnfp, refusal


def test_values_are_written_as_in_a_scenario_but_words_need_no_quotes():
    assert points_of(["traffic.cpu=[1,2],[2,4]", "traffic.arrivals=slotted, continuous"])[1:3] == [
        {"traffic.cpu": [1, 2], "traffic.arrivals": "continuous"},
        {"traffic.cpu": [2, 4], "traffic.arrivals": "slotted"},
    ]


def test_any_key_of_a_file_can_be_changed():
    changed = load_changed("paper", {"grid.cpu": 5, "cloud_links.delay_ms": 2, "protocol.races": 3})
    topology = changed.topology

    assert {satellite.cpu_millicores for satellite in topology.satellites} == {5000}
    assert ([link.delay_us for link in topology.cloud_links], changed.protocol.races) == ([2000, 2000], 3)
    with pytest.raises(InputError, match="is no table, so it has no key 'x'"):
        load_changed("paper", {"access_delay_ms.x": 1})


@pytest.mark.slow
def test_a_sweep_has_a_row_for_each_run_and_goes_on_where_it_stopped(tmp_path):
    flags = "--vary", "traffic.rate=30,5", "--vary", "grid.cpu=2,96", "--slots", 2, "--seeds", 2
    command = "compare", "--planner", "ranked", "--planner", "viterbi@game", *flags
    dvnfp(*command, cwd=tmp_path)
    (folder,) = (tmp_path / "runs").iterdir()
    runs, whole = rows(folder / "runs.csv"), (folder / "runs.csv").read_bytes()

    small = load_changed("paper", {"grid.cpu": 2}).with_traffic(rate=30, slots=2, seed=2)
    expected = evaluate(small, generate_trace(small), engine="game").summary.revenue_to_cost
    wanted = {"engine": "game", "traffic.rate": "30", "grid.cpu": "2", "seed": "2"}
    (run,) = (run for run in runs if run.items() >= wanted.items())
    assert (len(runs), float(run["revenue_to_cost"])) == (16, pytest.approx(expected, abs=1e-6))
    assert "grid.cpu = 96" in (folder / "share_on_board.svg").read_text()

    lines = (folder / "progress.jsonl").read_text().splitlines(keepends=True)
    (folder / "progress.jsonl").write_text("".join(lines[:11]) + lines[11][:9])
    assert "has 10 runs already" in dvnfp(*command, cwd=tmp_path).stderr
    assert (folder / "runs.csv").read_bytes() == whole
    assert len((folder / "progress.jsonl").read_text().splitlines()) == len(lines)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--vary traffic.rat=1,2", "traffic: unknown key 'rat'; did you mean 'rate'?"),
        (
            "--vary traffic.rate=1,-2",
            "--vary traffic.rate = -2: paper: traffic, rate: should be greater than 0",
        ),
        ("--vary traffic.rate=1,2 --rate 5", "does another flag set that key?"),
        ("--vary traffic.rate", "it should be KEY=VALUE,VALUE"),
        ("--planner gone.npz --planner viterbi", "gone.npz: cannot read it: No such file"),
    ],
)
def test_a_mistake_gets_one_line_before_anything_runs(flags, message, tmp_path):
    assert message in refusal("compare", *flags.split(), cwd=tmp_path)
    assert not list(tmp_path.iterdir())
