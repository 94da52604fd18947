"""The dashboard over the twelve daemons, in a real browser."""

import http.client
import json
import re
import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect, sync_playwright

from dvnfp import Fault, build_scenario
from dvnfp_client import Client, launch
from tests.support.build import chain, request
from tests.support.cluster import all_ready
from tests.support.orbits import QUITO, SIZES, between_points
from tests.support.processes import TIMEOUT_S, refusal, started, wait_for
from tests.support.streams import Flowing

pytestmark = pytest.mark.live

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
EMPTY = "rgb(222,230,238)"

expect.set_options(timeout=1000 * TIMEOUT_S)


@pytest.fixture(scope="module")
def address(_dvnfp_pool):
    """One dashboard for the module, of the daemons that its tests share."""
    with started("dvnfp", "dashboard", "--cluster", _dvnfp_pool.cluster_for()) as process:
        yield re.search(r"http://(\S+)", process.stderr.readline())[1]


@pytest.fixture(scope="module")
def browser():
    if not CHROMIUM:
        pytest.skip("there is no Chromium")
    with sync_playwright() as playwright:
        # Its own look-ups and updates have nowhere to go.
        flags = ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--no-proxy-server"]
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=flags)


@pytest.fixture
def page(browser, address):
    with opened(browser, address) as page:
        yield page


@contextmanager
def opened(browser, address):
    """Whatever a test does, the console has no errors, and nothing is asked of anywhere else."""
    page, mishaps = browser.new_page(reduced_motion="reduce"), []
    page.set_default_timeout(1000 * TIMEOUT_S)
    page.on("console", lambda message: message.type == "error" and mishaps.append(message.text))
    page.on("pageerror", lambda error: mishaps.append(error))
    page.on("request", lambda asked: asked.url.startswith(f"http://{address}/") or mishaps.append(asked.url))
    page.goto(f"http://{address}/")
    yield page
    page.close()
    assert mishaps == []


@pytest.mark.browser
def test_twelve_satellites_appear_and_traffic_changes_their_colour(page, client):
    expect(page.locator(".satellite title")).to_have_text([f"s{n}" for n in range(1, 13)])
    expect(page.locator(".link:not(.down)")).to_have_count(24)
    expect(page.locator(f".satellite rect[fill='{EMPTY}']")).to_have_count(12)

    page.get_by_role("button", name="Start traffic").click()
    expect(page.locator(f".satellite rect:not([fill='{EMPTY}'])").nth(5)).to_be_visible()
    expect(page.locator("figure", has_text="Decision latency")).to_contain_text(re.compile(r"Median \d"))
    page.get_by_role("button", name="Stop traffic").click()
    expect(page.get_by_role("button", name="Start traffic")).to_be_enabled()
    # So that none of the long-lived is placed after the clean-up.
    wait_for(lambda: sum(report.request.duration_us == 90_000_000 for report in client.look_up()) >= 12)


@pytest.mark.browser
def test_an_id_made_of_html_stays_text_and_a_click_draws_its_chain(page, client):
    name = '<img src=x onerror="console.error(1)"> & </b>'
    client.submit(request(name, "s1", "s3"))
    page.locator("#placements").get_by_text(name, exact=True).click()

    expect(page.locator("#about")).to_contain_text(f"{name} takes 71.1 ms: in at s1, VNF 1 at")
    expect(page.locator(".chain path")).to_have_count(2)
    expect(page.locator("img")).to_have_count(0)
    page.set_viewport_size({"width": 360, "height": 740})
    page.wait_for_function("() => document.documentElement.scrollWidth <= innerWidth")


@pytest.mark.browser
def test_a_chosen_chain_shows_what_it_carries_and_uses_beside_what_it_reserved(page, client):
    client.submit(chain("busy", "s1", "s3", "checksum", mbps=2))
    page.locator("#placements").get_by_text("busy", exact=True).click()
    expect(page.locator("#about")).to_contain_text("It carries 0 of 2 Mbps in, and 0 of 2 out.")
    flowing = Flowing(client, "busy")
    used = r"and [12](\.\d)? of 2 out\. VNF 1 uses [\d.]+ of [\d.]+ real cores, and \d\d of 2,000 MB"
    expect(page.locator("#about")).to_contain_text(re.compile(used))
    flowing.finish()


@pytest.mark.browser
def test_a_killed_satellite_and_a_cut_link_show_as_down(page, client):
    link = page.get_by_role("button", name="The link between s1 and s2", exact=True)
    try:
        page.get_by_role("button", name="s11", exact=True).click()
        page.get_by_role("button", name="Kill s11").click()
        expect(page.locator(".satellite.down title")).to_have_text(["s11"])
        assert not client.status().satellites["s11"].up
        page.get_by_role("button", name="Start s11").click()
        expect(page.locator(".down")).to_have_count(0)

        link.press("Enter")
        page.get_by_role("button", name="Cut the link").click()
        expect(page.locator(".link.down title")).to_have_text(["The link between s1 and s2"])
        page.get_by_role("button", name="Mend the link").click()
        expect(page.locator(".down")).to_have_count(0)
    finally:
        client.inject(Fault(action="start", satellite="s11"))
        client.inject(Fault(action="mend", link=("s1", "s2")))
        wait_for(lambda: all_ready(client))


def status_of(address, method, path, body=None, **headers):
    connection = http.client.HTTPConnection(address)
    connection.request(
        method, path, body and json.dumps(body), {k.replace("_", "-"): v for k, v in headers.items()}
    )
    with connection.getresponse() as response:
        return response.status


def test_another_sites_page_cannot_press_its_buttons(address):
    def press(order=None, **headers):
        ours = {"Origin": f"http://{address}", "Content_Type": "application/json"}
        return status_of(address, "POST", "/press", order or {"action": "stop_traffic"}, **ours | headers)

    rebound = f"elsewhere.example:{address.partition(':')[2]}"
    assert (press(), press({"action": "explode"})) == (200, 400)
    assert [
        press(Origin=origin) for origin in ("http://elsewhere.example", "http://127.0.0.1:1", "null")
    ] == [403] * 3
    assert (press(Content_Type="text/plain"), press(Host=rebound, Origin=f"http://{rebound}")) == (403, 403)
    assert status_of(address, "GET", "/state", Host=rebound) == 403
    assert [status_of(address, "GET", path) for path in ("/press", "/../server.py")] == [404, 404]


def test_it_serves_the_reports_among_the_runs_and_nothing_else(dvnfp_cluster, tmp_path):
    for name in "runs/a b/report.html", "runs/a b/summary.json", "other/report.html":
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text("")
    with started("dvnfp", "dashboard", "--cluster", dvnfp_cluster, "--runs", tmp_path / "runs") as process:
        address = re.search(r"http://(\S+)", process.stderr.readline())[1]
        paths = (
            "a%20b/report.html",
            "a%20b/summary.json",
            "../other/report.html",
            f"{tmp_path}/other/report.html",
        )
        assert [status_of(address, "GET", f"/runs/{path}") for path in paths] == [200, 404, 404, 404]


def test_a_busy_port_is_named(dvnfp_cluster, address):
    said = refusal("dashboard", "--cluster", dvnfp_cluster, "--port", address.partition(":")[2])
    assert said == f"dvnfp: cannot listen on {address}: Address already in use"


@pytest.mark.browser
def test_the_world_shows_shells_its_clock_and_a_chain_from_the_ground_with_its_handovers(browser, tmp_path):
    ring = {"pattern": "delta", "planes": 1, "per_plane": 4, "inclination_deg": 5} | SIZES
    shells = [ring | {"altitude_km": 9000}, ring | {"altitude_km": 12_000}]
    flown = build_scenario(shell=shells, sky={"time_scale": 600, "step_s": 300, "min_elevation_deg": 0})
    with (
        launch(flown, tmp_path, per_process=4) as cluster_file,
        Client(cluster_file) as client,
        started("dvnfp", "dashboard", "--cluster", cluster_file) as process,
        opened(browser, re.search(r"http://(\S+)", process.stderr.readline())[1]) as page,
    ):
        expect(page.locator("#shells li")).to_have_text(
            ["Shell 1: 5.0°, 9,000 km", "Shell 2: 5.0°, 12,000 km"]
        )
        expect(page.locator("#clock")).to_contain_text("600 times as fast")
        assert client.submit(between_points("far", QUITO, {"lat": 1, "lon": 32})).placement
        page.locator("#placements button").click()
        expect(page.locator(".marks")).to_contain_text(re.compile("user.*destination"))
        expect(page.locator("#about")).to_contain_text("It was last handed over from")
        expect(page.locator(".earlier path")).not_to_have_count(0)
        expect(page.locator("#events")).to_contain_text("far was handed over to")

        def width():
            return page.locator(".land").evaluate("land => land.getBBox().width")

        whole = width()
        page.get_by_role("button", name="Zoom in").click()
        assert width() == pytest.approx(2 * whole, rel=0.01)

        page.get_by_role("button", name="s1", exact=True).press("Enter")
        expect(page.locator("#about")).to_contain_text("It shares a process, so it cannot be killed alone.")
        expect(page.locator("#fault")).to_be_hidden()
