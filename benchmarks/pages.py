"""What the operator page costs a plant on a 10 ms task, and how a browser copes with 500 loops.

The twenty pages are WebSocket clients that watch all that the overview does, since twenty browsers would
measure only this PC's lack of cores. The second part needs Chromium.
"""

import argparse
import asyncio
import contextlib
import json
import math
import os
import shutil
import signal
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

from playwright.sync_api import sync_playwright
from websockets.asyncio.client import connect as open_page

from harness import Field, Run, children, free_port, get, plant_text, priority_option, stolen_ms
from loopwright.plantfile import load
from loopwright.storage.archive import Archive
from loopwright.storage.items import Column, Limits, Row

DAY = 86400


def fill_history(state: Path, names: list[str]) -> None:
    archive = Archive(state, [Column(name, False, ()) for name in names], Limits(2 * DAY, 10**10, 10**9))
    start = time.time() - DAY
    for second in range(DAY):
        value = round(50 + math.sin(second / 900), 2)
        archive.take(Row(second, [value] * len(names), bytes(len(names)), start + second, True))
        if second % 3000 == 0:
            archive.commit()
    archive.commit()
    archive.close()


@contextlib.contextmanager
def running(loops: int, period: str, *options: str, history: bool = False) -> Iterator[tuple[int, int]]:
    """Gives the page's port and the control process's id."""
    with tempfile.TemporaryDirectory() as folder, contextlib.closing(Field()) as field:
        path, port = Path(folder) / "plant.yaml", free_port()
        path.write_text(plant_text(loops, period, field.links, timeout="2s"))
        if history:
            (first := Run(path)).close()
            (first.state / "archive.db").unlink()
            fill_history(first.state, list(load(path).layout.signals))
        with contextlib.closing(Run(path, "--web", port, *options)) as run:
            yield port, run.process.pid


async def crowd(port: int, loops: int, seconds: float) -> str:
    ports = ("pv", "sp", "out", "mode", "actual_mode")
    watch = json.dumps({"watch": [f"L{n}.{one}" for n in range(loops) for one in ports]})
    end, gaps, queries = time.monotonic() + seconds, [0.0], []

    async def page(reads: bool) -> None:
        async with open_page(f"ws://127.0.0.1:{port}/api/live", proxy=None, close_timeout=0) as live:
            await live.send(watch)
            if not reads:
                live.transport.pause_reading()
                await asyncio.sleep(seconds)
            while (now := time.monotonic()) < end:
                await live.recv()
                gaps.append(time.monotonic() - now)

    async def historian() -> None:
        while (now := time.monotonic()) < end:
            found = await asyncio.to_thread(
                get, port, f"/api/history?name=L1.pv&name=L1.sp&name=L1.out&since=-{DAY}"
            )
            assert found["L1.pv"]["time"][0] < time.time() - 0.99 * DAY
            queries.append(time.monotonic() - now)

    await asyncio.gather(historian(), page(False), *(page(True) for _ in range(20)))
    return f"longest silence {max(gaps):.2f} s; {len(queries)} queries, the slowest {max(queries):.1f} s"


def witness(core: int, seconds: float) -> int:
    """The 10 ms periods that an empty loop at top priority misses on one core. They are the host's doing."""
    os.sched_setaffinity(0, {core})
    with contextlib.suppress(PermissionError):
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(99))
    start, due, missed = time.monotonic(), 1, 0
    while due * 0.01 < seconds:
        time.sleep(max(0, start + due * 0.01 - time.monotonic()))
        reached = max(due, int((time.monotonic() - start) / 0.01))
        missed, due = missed + reached - due, reached + 1
    return missed


def under_load(seconds: float, options: list[str]) -> None:
    cores = sorted(os.sched_getaffinity(0))
    with running(50, "10ms", *options, history=True) as (port, _), ProcessPoolExecutor(len(cores)) as pool:
        for what in ("left alone", "twenty pages"):
            empty = [pool.submit(witness, core, seconds) for core in cores]
            before, stolen = get(port, "/api/status")["tasks"]["main"], stolen_ms()
            note = (
                asyncio.run(crowd(port, 50, seconds)) if what != "left alone" else time.sleep(seconds) or ""
            )
            after = get(port, "/api/status")["tasks"]["main"]
            scans, missed = (after[key] - before[key] for key in ("scans", "missed"))
            print(
                f"{what:13} missed {missed} of {scans + missed}, and an empty loop on each core "
                f"{[one.result() for one in empty]}; {stolen_ms() - stolen} ms stolen; {note}"
            )


def in_a_browser() -> None:
    with running(500, "100ms") as (port, pid), sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()

        def timed(what: str, act: Any, selector: str) -> None:
            started = time.monotonic()
            act()
            page.wait_for_function("selector => document.querySelector(selector)", arg=selector)
            print(f"500 loops: {what} in {time.monotonic() - started:.2f} s")

        last = '[data-signal="L499.out"]:not(.waiting)'
        timed("the overview is live", lambda: page.goto(f"http://127.0.0.1:{port}/"), last)
        timed("a search is done", lambda: page.get_by_label("Find a loop").fill("L499"), ".loops tr[hidden]")
        timed("a faceplate opens", page.get_by_role("link", name="L499").click, f".plate {last}")
        timed("the overview is back", page.go_back, f".loops {last}")
        for what, frozen in (("a frozen controller", pid), ("a silent connection", children(pid)[0])):
            timed(f"{what} shows", lambda one=frozen: os.kill(one, signal.SIGSTOP), "body.lost")
            timed("it has mended", lambda one=frozen: os.kill(one, signal.SIGCONT), "body:not(.lost)")
            time.sleep(2)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=30)
    parser.add_argument("--priority", type=int, default=0)
    arguments = parser.parse_args()
    under_load(arguments.seconds, priority_option(arguments.priority))
    in_a_browser()
