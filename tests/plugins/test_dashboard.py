import os
import shutil
import subprocess
import sys
import urllib.error
import urllib.request

import pytest
from distributed import Client, Event

import cuttlefish_dask as cf
from tests.conftest import local_cluster
from tests.helpers import play
from tests.plugins.jobs import addresses, check, doubling, on

NAME = "<img src=x onerror=\"document.title='injected'\">"
OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


@pytest.fixture
def page():
    pytest.importorskip("bokeh")
    api = pytest.importorskip("playwright.sync_api")
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        assert not os.environ.get("CI"), "CI must have Chromium"
        pytest.skip("needs Chromium on PATH")
    with api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=OFFLINE)
        yield browser.new_page(viewport={"width": 1200, "height": 620})
        browser.close()


@pytest.fixture
def client():
    """A cluster of its own, since the others have no dashboard."""
    with local_cluster(scheduler_kwargs={}) as cluster, Client(cluster) as client:
        client.register_plugin(cf.CuttlefishPlugin())
        yield client


def root(client):
    return f"http://127.0.0.1:{client.cluster.scheduler.http_server.port}"


def test_the_page_is_in_the_menu_and_follows_a_running_job(page, client, tmp_path):
    gate = Event("dashboard")

    def held(block):
        if len(block) and block[0] == 230:
            gate.wait()
        return block * 2

    page.goto(f"{root(client)}/status")
    page.get_by_text("More...").hover()
    page.get_by_role("link", name="Cuttlefish").click()
    page.get_by_text("Nothing has been learned").wait_for()
    job = client.compute(doubling({"first": held, NAME: held}))
    page.get_by_role("cell", name="first").first.wait_for()
    page.get_by_role("cell", name=NAME).first.wait_for()
    assert not job.done()
    gate.set()
    check(job.result())
    page.get_by_role("cell", name="24", exact=True).wait_for()

    a, b = addresses(client)
    for worker, count in ((a, 30), (b, 12)):
        on(client, worker, play, cf.Tuner([0.03, 0.01, 0.02], "by worker"), count)
    page.get_by_role("cell", name="42", exact=True).wait_for()
    page.get_by_label("Tuner", exact=True).select_option("by worker")
    page.get_by_text("auto, 42 rounds").wait_for()
    for scheme in ("light", "dark"):
        page.emulate_media(color_scheme=scheme)
        page.screenshot(path=tmp_path / f"{scheme}.png")
    page.get_by_label("Cluster or worker").select_option(b)
    page.get_by_text("auto, 12 rounds").wait_for()
    assert page.title() == "Dask: Cuttlefish"


def test_the_page_works_under_a_prefix_and_goes_with_the_plugin():
    options = {"processes": False, "scheduler_kwargs": {"http_prefix": "/lab"}}
    with local_cluster(**options) as cluster, Client(cluster) as client:
        client.register_plugin(cf.CuttlefishPlugin())
        with urllib.request.urlopen(f"{root(client)}/lab/cuttlefish") as reply:
            assert b"Whole cluster" in reply.read()
        cf.uninstall()
        with pytest.raises(urllib.error.HTTPError, match="404"):
            urllib.request.urlopen(f"{root(client)}/lab/cuttlefish")


def test_everything_else_works_without_bokeh():
    script = """
import sys
sys.modules["bokeh"] = sys.modules["matplotlib"] = None
from distributed import Client
import cuttlefish_dask as cf
with Client(processes=False, dashboard_address="127.0.0.1:0") as client:
    client.register_plugin(cf.CuttlefishPlugin())
    with cf.Tuner([1]).timed():
        pass
    print(cf.report())
    cf.report().plot()
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "tuner of 1 " in result.stdout
    assert "install the extra [plot]" in result.stderr
