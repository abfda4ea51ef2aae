import http.client
import shutil
import threading
import time
from contextlib import ExitStack, closing, suppress
from pathlib import Path

import pytest

from ma_hil import open_campaign, track
from ma_hil.campaign.session import Session
from ma_hil.errors import Stopped
from ma_hil.procedures.search import Search
from ma_hil.rig.model import RunTable
from ma_hil.watch.control import obeying
from ma_hil.watch.following import Following
from ma_hil.watch.server import WatchServer, news
from tests.conftest import missing, wait_for
from tests.core.tracking.rooms import Sweeping, Timed, small
from tests.rigs import LabRig


@pytest.fixture
def watch():
    with ExitStack() as stack:

        def start(path):
            server = stack.enter_context(WatchServer(Path(path), 0))
            threading.Thread(target=server.serve_forever, args=[0.02]).start()
            stack.callback(server.shutdown)
            return server

        yield start


@pytest.fixture
def running(tmp_path):
    """An endless, leisurely campaign."""
    path, run, rig = tmp_path / "live.sqlite", RunTable(budget=100_000), LabRig(users=2)
    rig.pass_through = lambda pose: time.sleep(0.02) or rig.move(pose)
    rig.stopped = threading.Event()
    rig.stop, loops = rig.stopped.set, []

    def work():
        about = {"rig": {"name": "<b>Lab</b>"}}
        with suppress(Stopped), Session.begin(path, rig, run, about) as s, obeying(path, s.loop):
            s.loop.announce("warning", "<img src=x onerror=alert(1)>")
            loops.append(s.loop)
            s.search(Search(run))

    thread = threading.Thread(target=work)
    thread.start()
    wait_for(lambda: loops)
    yield path, rig
    loops[0].stop()
    thread.join()


@pytest.fixture
def page():
    from playwright.sync_api import sync_playwright

    chromium = shutil.which("chromium") or shutil.which("google-chrome")
    if not chromium:
        missing("Chromium is missing: sudo apt-get install chromium")
    with sync_playwright() as driver:
        quiet = [
            "--disable-gpu",
            "--disable-quic",
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        ]
        with driver.chromium.launch(executable_path=chromium, args=quiet) as browser:
            page, errors = browser.new_page(), []
            page.on("pageerror", lambda error: errors.append(error))
            yield page
            assert not errors


def test_the_page_follows_pauses_survives_a_reload_and_stops(watch, running, page):
    path, rig = running
    server, requests = watch(path), []
    page.on("request", lambda request: requests.append(request.url))
    page.goto(server.url)
    page.get_by_text("left").wait_for()
    assert page.inner_text("h1") == "<b>Lab</b>"
    assert page.inner_text("#warnings") == "<img src=x onerror=alert(1)>"
    page.click("#pause")
    page.wait_for_selector("#status.paused")
    assert page.inner_text("#summary td").startswith("paused: run with")
    campaign = open_campaign(path)
    assert "This campaign is paused" in campaign.report()[0].read_text("utf-8")
    taken = rig.measured
    page.reload()
    page.get_by_text(f"{taken} of 100000 measurements").wait_for()
    assert rig.measured == taken
    page.click("#continue")
    wait_for(lambda: rig.measured > taken)
    page.click("#stop")
    page.wait_for_selector("#status.interrupted")
    assert (rig.stopped.is_set(), len(open_campaign(path))) == (True, rig.measured)
    assert all(url.startswith(server.url) for url in requests)


def test_a_track_shows_its_change_and_obeys_the_buttons(watch, page, tmp_path):
    path, rig, late = tmp_path / "track.sqlite", Timed(small(3), steps_s=[45]), threading.Event()

    def dawdle(seen):
        if seen.rig_time_s > 70:
            late.set()
            time.sleep(0.1)

    def work():
        with suppress(Stopped):
            track(rig, 1000, out=path, callback=dawdle)

    (thread := threading.Thread(target=work, daemon=True)).start()
    assert late.wait(60)
    page.goto(watch(path).url)
    page.get_by_text("the room changed").wait_for()
    assert page.evaluate("timeline.changes_s") == [pytest.approx(45, abs=2)]
    page.click("#pause")
    page.wait_for_selector("#status.paused")
    assert page.evaluate("recentRows(rows)[0].rig_time_s") > 45
    taken = rig.measured
    page.click("#continue")
    wait_for(lambda: rig.measured > taken)
    page.click("#stop")
    page.wait_for_selector("#status.interrupted")
    thread.join()
    assert f"{open_campaign(path).summary()['mean_rate']:.2f} bit" in page.inner_text("#summary")


def test_a_long_track_is_read_in_pieces_and_only_its_last_rows_are_sent(tmp_path, monkeypatch):
    path = tmp_path / "track.sqlite"
    count = track(Sweeping(small(2)), 25, out=path).measurements
    whole = Following(path).news(1e9)
    monkeypatch.setattr("ma_hil.watch.following._PIECE", count // 3 - 5)
    monkeypatch.setattr("ma_hil.watch.server._RECENT_ROWS", 20)
    following = Following(path)
    pieces = [following.news(1e9) for _ in range(4)]
    assert [piece["read"] < 1 for piece in pieces] == [True, True, True, False]
    assert pieces[-1] == whole
    assert (news(path, 0)["first"], len(news(path, 0)["rows"])) == (count - 20, 20)


@pytest.mark.parametrize("motion", [[], ["--in-motion"]])
def test_only_a_scan_along_a_line_is_a_curve(cli, motion):
    cli("scan", "--line", "30,40;0,0", "--step", 5, *motion, "--out", "line")
    cli("scan", "--step", 60, *motion, "--out", "raster")
    assert news(Path("line"), 0)["line"] == pytest.approx([0.6, 0.8])
    assert news(Path("raster"), 0)["line"] is None


def test_a_finished_scan_fills_the_map(cli, watch, page):
    cli("scan", "--step", 6, "--out", "a")
    page.goto(watch("a").url)
    page.wait_for_selector("#summary tr")
    painted = """document.getElementById("map").getContext("2d").getImageData(200, 100, 700, 700)
        .data.filter((value, i) => i % 4 == 3 && value).length / 700 ** 2"""
    assert page.evaluate(painted) > 0.9
    assert page.is_disabled("#stop")


def test_strong_points_do_not_cover_the_fades(cli, watch, page):
    rows = (f"{x},{y},{-20 * (x % 20 > 0)}" for y in (0, 10, 20) for x in range(0, 1000, 10))
    Path("comb.csv").write_text("\n".join(["x_mm,y_mm,power_db", *rows]))
    cli("import", "comb.csv", "--frequency-hz", 5e9, "--out", "a")
    page.goto(watch("a").url)
    page.wait_for_selector("#summary tr")
    dark = """document.getElementById("map").getContext("2d").getImageData(200, 460, 600, 1)
        .data.filter((value, i) => i % 4 == 1 && value < 50).length / 600"""
    assert 0.3 < page.evaluate(dark) < 0.6


def test_another_web_page_cannot_use_the_controls(watch, running):
    path, rig = running
    server = watch(path)

    def status(method, target, **headers):
        with closing(http.client.HTTPConnection("127.0.0.1", server.server_port)) as connection:
            connection.request(
                method, target, headers={k.replace("_", "-"): v for k, v in headers.items()}
            )
            return connection.getresponse().status

    assert status("POST", "/stop") == status("POST", "/stop", X_Token="guess") == 403
    assert status("POST", "/stop", X_Token=server.token, Origin="http://other.example") == 403
    assert status("GET", "/news?0", Host="rebound.example") == 403
    assert status("GET", "/stop") == status("GET", "/../server.py") == 404
    assert not rig.stopped.is_set()
    assert status("POST", "/stop", X_Token=server.token) == 200
    assert rig.stopped.wait(30)
