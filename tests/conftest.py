import os

import pytest
from hypothesis import HealthCheck, settings

from loopwright.core import Shared
from peers import Live, Scripted
from support import Peer, Processes, plant_of

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """CI installs everything that the tests need, so there a skip is a failure."""
    report = yield
    if report.skipped and os.environ.get("CI"):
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
        started.append(Live(plant_of("safe_timeout: 200ms", *parts, tasks=tasks)))
        return started[-1]

    yield start
    for one in started:
        await one.stop()
