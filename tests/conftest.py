import gc
import os
import shutil
import signal

import pytest
from hypothesis import HealthCheck, settings

from brokers import Broker
from loopwright.core import Shared
from loopwright.engine.io import connections
from peers import Live, Scripted, live_plant
from running_site import Site
from support import Peer, Processes, need, plant_of

# A shell starts a background job with Ctrl-C ignored, which the processes under test would inherit.
signal.signal(signal.SIGINT, signal.default_int_handler)
settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_sessionstart():
    """With so much imported, collecting garbage as often as usual takes a tenth of the time."""
    gc.set_threshold(20_000)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """CI installs everything that the tests need, so there a skip is a failure."""
    report = yield
    if report.skipped and os.environ.get("CI") and not hasattr(report, "wasxfail"):
        report.outcome = "failed"
    return report


@pytest.fixture(autouse=True)
def private_state(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "xdg"))


@pytest.fixture
def peer():
    server = Peer()
    server.start()
    yield server
    server.stop()


@pytest.fixture
def processes(tmp_path):
    started = Processes(tmp_path)
    yield started
    started.end_all()


@pytest.fixture
def site(processes, peer):
    return Site(processes, peer)


@pytest.fixture
async def scripted():
    started = []

    async def start(reply, kind="tcp", settings=""):
        started.append(Scripted(reply, kind))
        await started[-1].start(settings)
        return started[-1]

    yield start
    for script in started:
        await script.close()


@pytest.fixture
async def connect():
    """Gives the driver of a device with these keys."""
    shared = Shared()

    def driver(link, keys, kind="modbus"):
        plant = plant_of(f"devices: {{d: {{type: {kind}, link: '{link}', {keys}}}}}")
        return plant.layout.devices["d"].driver(shared)

    yield driver
    await shared.close()


@pytest.fixture
async def live(scripted):
    """Runs a plant in real time. It needs `scripted` so that it stops before its devices do."""
    started = []

    def start(*parts, tasks="{main: {period: 10ms}}"):
        gc.freeze()  # or the runtime's first collection would walk all that the tests have loaded
        started.append(Live(live_plant(*parts, tasks=tasks)))
        return started[-1]

    yield start
    for one in started:
        await one.stop()


@pytest.fixture
def long_wait(monkeypatch):
    """A start or a reload waits for a late device until the test lets it answer."""
    monkeypatch.setattr(connections, "_FIRST_READ_WAIT", 30)


@pytest.fixture(scope="module")
def browser():
    """The system's Chromium. It holds an event loop, so a module that uses it can have no async test."""
    from playwright.sync_api import sync_playwright

    need("chromium")
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=["--disable-quic", "--disable-gpu"]
        )
        yield chromium
        chromium.close()


@pytest.fixture
def page(browser):
    """A tab with cookies of its own. `asked` lists what it loads, and an error in it fails the test."""
    tab, errors = browser.new_page(), []
    tab.asked = []
    tab.on("request", lambda request: tab.asked.append(request.url))
    tab.on("pageerror", lambda error: errors.append(str(error)))
    tab.on("console", lambda message: "Content Security" in message.text and errors.append(message.text))
    yield tab
    tab.close()
    assert errors == []


@pytest.fixture
def broker(tmp_path):
    """Not yet started."""
    mosquitto = Broker(tmp_path)
    yield mosquitto
    mosquitto.stop()
