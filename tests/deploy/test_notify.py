import asyncio
import contextlib
import math
import os

import pytest

from deployed import Listener
from loopwright.engine.scan.controller import Controller
from loopwright.processes.control.notify import Heartbeat, Manager, Progress
from support import plant_of


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({}, None),
        ({"NOTIFY_SOCKET": "vsock:2:1", "WATCHDOG_USEC": "1"}, None),
        ({"NOTIFY_SOCKET": "/a"}, ("/a", math.inf)),
        ({"NOTIFY_SOCKET": "@a", "WATCHDOG_USEC": "5000000"}, ("\0a", 5)),
        ({"NOTIFY_SOCKET": "/a", "WATCHDOG_USEC": "5000000", "WATCHDOG_PID": "ours"}, ("/a", 5)),
        ({"NOTIFY_SOCKET": "/a", "WATCHDOG_USEC": "5000000", "WATCHDOG_PID": "0"}, ("/a", math.inf)),
        ({"NOTIFY_SOCKET": "/a", "WATCHDOG_USEC": "0"}, ("/a", math.inf)),
        ({"NOTIFY_SOCKET": "/a", "WATCHDOG_USEC": "soon"}, ("/a", math.inf)),
    ],
)
def test_the_manager_is_taken_out_of_the_environment(given, expected, monkeypatch):
    given = {name: value.replace("ours", str(os.getpid())) for name, value in given.items()}
    monkeypatch.setattr(os, "environ", given)
    assert (Manager.take_from_environment(), given) == (expected, {})


def test_a_manager_that_is_deaf_or_gone_blocks_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    manager = Manager("notify", 5)
    with contextlib.closing(Listener("notify")) as listener:
        taken = next(count for count in range(100_000) if not manager.tell("WATCHDOG=1"))
        assert listener.heard == ["WATCHDOG=1"] * taken != []
        assert manager.tell("READY=1")
    assert not manager.tell("READY=1")


def test_a_slow_task_is_overdue_only_after_two_of_its_own_periods():
    progress, periods = Progress(), {"fast": 0.01, "slow": 60}

    def overdue(now, fast, slow):
        return progress.overdue(now, {"fast": fast, "slow": slow}, periods)

    assert not any(overdue(now, now * 100, -1 if now < 45 else 0) for now in range(166))
    assert overdue(166, 16600, 0) == ["slow"]
    assert overdue(167, 16700, 2) == []
    assert overdue(168, 16700, 2) == ["fast"]
    assert overdue(169, 16701, 2) == []  # overloaded, but scanning
    periods["fast"] = math.inf
    assert overdue(170, 16701, 2) == overdue(200, 16701, 2) == []
    periods["fast"] = 0.01
    assert overdue(201, 16701, 2) == []


async def test_ready_follows_the_first_scan_and_one_stalled_task_stops_the_feeding():
    controller = Controller(plant_of(tasks="{fast: {period: 10ms}, slow: {period: 20ms}}"))
    controller.start()
    scanning, looks = [], 0

    def look():
        nonlocal looks
        looks += 1
        for task in scanning:
            controller.scan(task, looks)
        return controller, 1

    async def heard_in(count):
        listener.heard.clear()
        for _ in range(count):
            seen = looks
            while looks == seen and listener.heard is not None:  # noqa: ASYNC110
                await asyncio.sleep(0.002)
        return list(listener.heard)

    with contextlib.closing(Listener()) as listener:
        heart = Heartbeat(Manager(f"\0{listener.address[1:]}", 0.05), look)
        assert await heard_in(3) == []
        scanning[:] = "fast", "slow"
        assert (await heard_in(2))[:4] == ["READY=1", "STATUS=running test", "WATCHDOG=1", "WATCHDOG=1"]
        scanning.remove("slow")
        assert (await heard_in(6))[-1] == "STATUS=running test; overdue: slow"
        assert await heard_in(3) == []
        scanning.append("slow")
        assert (await heard_in(1))[:2] == ["STATUS=running test", "WATCHDOG=1"]
        heart.stop(None)
        assert "STOPPING=1" not in listener.heard
