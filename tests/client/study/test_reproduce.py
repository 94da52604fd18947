"""`dvnfp reproduce --quick`, once straight through and once interrupted on another number of workers."""

import csv
import signal
import subprocess

import pytest

from dvnfp_client.reports.evaluation_report import readings_table
from dvnfp_client.study import evaluation
from dvnfp_client.study.journal import open_journal
from dvnfp_client.study.readings import readings
from tests.support.processes import alive, children, dvnfp, refusal, started, wait_for

pytestmark = pytest.mark.timeout(400)


@pytest.fixture(scope="module")
def quick(tmp_path_factory):
    folder = tmp_path_factory.mktemp("quick")
    dvnfp("reproduce", "--quick", "--out", folder, "--workers", 2)
    return folder


@pytest.mark.slow
def test_it_writes_every_figure_and_a_page_that_needs_nothing_else(quick):
    figures = {f"figure-{number}.{kind}" for number in (5, 6, 7) for kind in ("png", "svg", "csv")}
    assert {path.name for path in quick.iterdir()} == figures | {"report.html", "progress.jsonl"}
    page = (quick / "report.html").read_text()
    assert page.count('src="data:image/svg+xml') == page.count("src=") == 3


@pytest.mark.slow
@pytest.mark.parametrize(("figure", "key", "x"), [(5, "batch", "290"), (7, "rate", "90"), (7, "rate", "290")])
def test_under_contention_the_order_is_the_papers(quick, figure, key, x):
    with (quick / f"figure-{figure}.csv").open() as file:
        rows = {row["algorithm"]: row for row in csv.DictReader(file) if row[key] == x}

    assert sorted(rows, key=lambda a: float(rows[a]["bandwidth_cost_mbps"])) == [
        "D-VNFP",
        "Viterbi",
        "Greedy",
    ]
    assert min(rows, key=lambda a: float(rows[a]["delay_ms"])) == "D-VNFP"


@pytest.mark.slow
@pytest.mark.thorough
def test_a_killed_study_resumes_and_gives_the_same_bytes_on_other_workers(quick, tmp_path):
    journal = tmp_path / "progress.jsonl"
    arguments = ("reproduce", "--quick", "--out", tmp_path, "--workers")
    with started("dvnfp", *arguments, 1, stderr=subprocess.DEVNULL) as study:
        wait_for(lambda: journal.exists() and journal.read_text().count("\n") > 3)
        workers = children(study.pid)
        study.send_signal(signal.SIGKILL)
    wait_for(lambda: not any(map(alive, workers)))
    with journal.open("a") as file:
        file.write('["torn')

    assert "Resuming" in dvnfp(*arguments, 3).stderr
    for path in quick.iterdir():
        if path.name != journal.name:
            assert (tmp_path / path.name).read_bytes() == path.read_bytes(), path.name


@pytest.mark.slow
def test_a_folder_that_holds_anything_else_is_left_alone(quick, tmp_path):
    (tmp_path / "figure-5.png").write_text("mine")
    assert "it holds other files" in refusal("reproduce", "--quick", "--out", tmp_path)
    assert "it holds a study with other settings" in refusal("reproduce", "--out", quick)


def test_the_whole_study_is_the_papers():
    assert (list(evaluation.FULL.batches)[::29], list(evaluation.FULL.rates)[::15]) == ([10, 590], [10, 310])
    seeds = [
        job.scenario.traffic.seed
        for key, job in evaluation.jobs(evaluation.FULL).items()
        if "g/rate 30/" in key
    ]
    assert seeds == list(range(1, 31))


@pytest.mark.slow
def test_each_reading_is_a_different_scenario_and_gets_its_row(tmp_path, monkeypatch):
    monkeypatch.setattr(evaluation, "SLOTS", 1)
    extent = evaluation.Extent((), (), 0, dict.fromkeys(evaluation.READING_LOADS, 1))
    with open_journal(tmp_path, "test") as journal:
        for key, job in evaluation.jobs(extent).items():
            journal.add(key, job())
    _, rows = readings_table(evaluation.Results(extent, journal.done))

    assert len({repr(scenario) for scenario in readings().values()}) == len(rows) == 11
    assert rows[0][1:] != rows[1][1:]
