"""The examples in the docs run, and say what the code does."""

import importlib
import inspect
import re
import tomllib

import pytest

from dvnfp import (
    Reason,
    build_scenario,
    evaluate,
    generate_trace,
    limits,
    load_scenario,
    verify_run,
    write_run,
)
from dvnfp.scenario import PlannerSettings, ProtocolSettings, SimSettings
from dvnfp.traffic_settings import TrafficSettings
from tests.support import ROOT

PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]


def text(page):
    return next((ROOT / "docs").rglob(page)).read_text()


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", text(page), re.DOTALL)


@pytest.mark.live
def test_the_python_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("".join(blocks("python.md", "python")), names)
    assert names["run"].summary.edge == 1


def test_the_learning_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(*blocks("learning.md", "python"), names := {})
    assert names["run"].summary.share_allocated == 1


def test_the_reference_scenario_shows_every_default():
    explicit, grid = map(tomllib.loads, blocks("formats.md", "toml"))
    scenario = build_scenario(**explicit)

    assert (dict(scenario.traffic), dict(scenario.planner)) == (
        dict(TrafficSettings()),
        dict(PlannerSettings()),
    )
    unset = re.findall(r"^# (\w+) =", blocks("formats.md", "toml")[0], re.MULTILINE)  # TOML has no null
    assert {*explicit["traffic"], *unset} == TrafficSettings.model_fields.keys()
    assert len(build_scenario(**grid).topology.links) == 2 * 66


def test_the_examples_of_ones_own_problem_make_one_scenario():
    exec(*blocks("own-problem.md", "python"), names := {})
    scenario = build_scenario(**tomllib.loads("".join(blocks("own-problem.md", "toml")))).with_traffic(
        slots=4
    )
    summary = evaluate(scenario, names["bursts"](scenario, 1)).summary
    assert (list(summary.classes), summary.battery_drawn_wh > 0) == (["vision", "bulk"], True)


def test_every_protocol_setting_and_reason_is_listed():
    for key, default in ProtocolSettings():
        assert re.search(rf"\| `{key}` \| `?{str(default).lower()}`? \|", text("settings.md")), key
    assert all(f"| `{reason}` |" in text("formats.md") for reason in Reason)


def test_every_limit_is_listed():
    listed = re.findall(r"\| ([\d,]+) \|", text("settings.md").partition("## Limits")[2])
    assert set(listed) == {f"{value:,}" for name, value in vars(limits).items() if name.startswith("MAX_")}


def test_the_fault_examples_are_scenarios_and_the_outage_verifies(tmp_path):
    schedule, sim = map(tomllib.loads, blocks("faults.md", "toml"))
    outage = load_scenario(ROOT / "examples" / "outage.toml")
    grid = tomllib.loads((ROOT / "examples" / "outage.toml").read_text())["grid"]
    assert (len(build_scenario(grid=grid, **schedule).faults), sim["sim"]) == (2, dict(SimSettings()))

    run = evaluate(outage, generate_trace(outage), engine="sim")
    write_run(tmp_path, run)
    verdict = verify_run(tmp_path)
    assert (verdict.violations, verdict.summary_checked, run.summary.moves > 10) == ((), True, True)


def test_the_tutorials_planner_works(paper):
    names, scenario = {}, paper.with_traffic(slots=2)
    exec(*blocks("tutorial.md", "python"), names)
    summary = evaluate(scenario, generate_trace(scenario), planner=names["Spread"]()).summary
    assert (summary.local, summary.edge > summary.cloud) == (0, True)


def test_the_map_has_every_folder_and_no_other():
    mapped, parents = set(), []
    for indent, name in re.findall(r"^( *)([\w/]+)/", text("architecture.md").split("```")[1], re.MULTILINE):
        parents[len(indent) // 4 :] = [name]
        mapped.add(ROOT.joinpath(*parents))
    files = [path for top in ("core", "proto", "node", "client") for path in (ROOT / top).rglob("*.*")]
    assert mapped == {path.parent for path in files if path.suffix != ".pyc"}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#:]+)(?:#([^)]+))?\)", page.read_text()):
        assert (page.parent / target).exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings], anchor


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_prose_is_wrapped_at_one_width(page):
    prose = re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL).splitlines()
    assert [line for line in prose if len(line) > 110 and not line.startswith(("|", "<"))] == []


@pytest.mark.parametrize("package", ["dvnfp", "dvnfp.learning", "dvnfp_client"])
def test_every_exported_name_and_its_methods_have_docstrings(package):
    def undocumented(name, thing):
        if not thing.__doc__ or thing.__doc__.startswith(f"{name}("):  # a dataclass's default
            yield name
        for key, member in vars(thing).items() if inspect.isclass(thing) else ():
            is_code = inspect.isroutine(member) or isinstance(member, property)
            if is_code and not key.startswith("_") and not inspect.getdoc(getattr(thing, key)):
                yield f"{name}.{key}"

    module = importlib.import_module(package)
    exported = {name: getattr(module, name) for name in module.__all__}
    code = {name: each for name, each in exported.items() if inspect.isclass(each) or inspect.isroutine(each)}
    assert code
    assert [missing for name, each in code.items() for missing in undocumented(name, each)] == []
