"""The scenario `found` with real processes: `plant`, `run`, the command socket, and signals.

`stop` is SIGTERM, `crash` is SIGKILL of the controller and its children, and `overrun` is SIGSTOP and
SIGCONT. `reload`, `backup` and `restore` are those commands. `disk` cannot be played.

A start takes no time on the virtual PC. So the plant's clock waits from the moment of each start until the
new controller makes its first request.
"""

import contextlib
import json
import os
import shutil
import signal
import threading
import time
from collections import deque
from functools import partial

from harness import children
from loopwright.engine.scan.commands import encode
from loopwright.plantfile import load
from loopwright.plantfile.editing import edited
from loopwright.plantfile.plant import SIMULATION_ONLY
from loopwright.plantfile.sections import INTERRUPTIONS
from loopwright.processes.client import Client
from loopwright.scenarios.player import commands_of
from loopwright.storage.directory import StateError
from real_world.served_plant import PATIENCE, ServedPlant
from real_world.virtual_run import SCENARIO
from support import cut_power, is_alive, until

_TICK = 0.003
_ADDRESSES = ("link", "host", "port", "broker")


class RealRun:
    """`virtual` gives the plant and the times of its starts and scans. It has no say in any value."""

    def __init__(self, virtual, processes):
        self._virtual, self._processes, self._plant = virtual, processes, virtual.plant
        self._scenario = virtual.plant.scenarios[SCENARIO]
        self._folder, self._state = processes.folder, processes.folder / "state"
        self._file, self._document = self._folder / "controller.yaml", virtual.plant.document
        self._controller = None
        self._is_on = self._is_ready = self._must_restore = False
        self._stalled, self._stalled_until = [], 0.0
        self._orders, self._backups, self._edits = deque(), [], []

    def play(self, until_time):
        """Gives what each output had, up to that time."""
        assert not any(event.disk for event in self._scenario.events.values()), "disk cannot be played"
        for path in self._plant.paths()[1:]:
            if path.is_file():  # the name of a built-in profile is among them
                shutil.copy(path, self._folder)
        self._served = ServedPlant(self._write_plant_side(), self._virtual.margin)
        try:
            self._write(self._file, self._document)
            self._start(0.0)
            for at, _, action in [*self._timeline(), (float("inf"), 0, None)]:
                while self._served.now < min(at, until_time):
                    self._served.listen(_TICK)
                    self._carry_on()
                if at > until_time:
                    break
                action()
        finally:
            self._crash()
            self._served.close()
        return self._served.traces

    def _timeline(self):
        """At one instant, events come before a start."""
        events, clear = self._scenario.events.values(), self._virtual.clear_of_scans
        timeline = [(clear(one.at), (one.at, 0), partial(self._play_event, one)) for one in events]
        timeline += [(at, (at, 1), partial(self._start, at)) for at in self._virtual.starts]
        if any(event.restore for event in events):
            timeline.append((0.05, (0.05, 0), partial(self._orders.append, self._back_up)))
        return sorted(timeline, key=lambda item: (round(item[0], 6), item[1]))

    # Files

    def _write_plant_side(self):
        """Each outage and the like gets an event of its own, so that both its ends can keep clear of scans."""
        events, clear, lead = [], self._virtual.clear_of_scans, self._virtual.margin
        written = self._plant.document["scenarios"][SCENARIO]
        for index, event in self._scenario.events.items():
            if kept := {
                key: one for key, one in written["events"][index].items() if key in ("set", "fault") and one
            }:
                events.append({"at": f"{event.at:.6f}s"} | kept)
            for kind in INTERRUPTIONS:
                for name, seconds in getattr(event, kind).items():
                    lasting = max(clear(event.at + seconds) - (at := clear(event.at)), 0.001)
                    events.append({"at": f"{at + lead:.6f}s", kind: {name: f"{lasting:.6f}s"}})
        scenario = {"duration": "1d", "seed": self._scenario.seed, "events": events}
        (path := self._folder / "plant-side.yaml").write_text(
            json.dumps(self._plant.document | {"scenarios": {SCENARIO: scenario}})
        )
        return path

    def _write(self, path, document):
        """For the controller: every device is one that the plant serves, and there are no services."""
        document = {key: one for key, one in document.items() if key not in (*SIMULATION_ONLY, "services")}
        original, devices = self._plant.document["devices"], {}
        for name, keys in document["devices"].items():
            assert name in original, f"{name} is not served"
            assert all(keys.get(key) == original[name].get(key) for key in _ADDRESSES), f"{name} has moved"
            devices[name] = {
                key: one for key, one in (keys | self._served.keys[name]).items() if one is not None
            }
        path.write_text(json.dumps(document | {"devices": devices}))

    # The controller

    def _command(self, *arguments):
        return self._processes.start(*arguments, "--state", self._state)

    def _start(self, at):
        self._served.pause()
        self._end_stall()
        if self._controller is not None:
            self._controller.wait(PATIENCE)
        for process in (*(one for one, _ in self._backups), *(one for one, *_ in self._edits)):
            process.wait(PATIENCE)
        self._undo_refused_edits()
        if self._must_restore and (made := [path for one, path in self._backups if one.returncode == 0]):
            restore = self._command("restore", made[-1])
            assert restore.wait(PATIENCE) == 0, restore.log()

        def start():
            self._controller = self._command("run", self._file)

        self._is_on, self._is_ready, self._must_restore = True, False, False
        self._served.resume_at_first_request(at, start)

    def _stop(self):
        if self._is_on:
            self._controller.terminate()
        self._is_on = False

    def _crash(self):
        if self._controller is not None and self._controller.poll() is None:
            with contextlib.suppress(ProcessLookupError):  # it has just ended by itself
                cut_power(self._controller)
        until(lambda: not any(map(is_alive, self._stalled)))
        self._is_on, self._stalled = False, []

    def _stall(self, until_time):
        if not self._stalled and self._controller.poll() is None:
            self._stalled = [self._controller.pid, *children(self._controller.pid)]
            self._signal_stalled(signal.SIGSTOP)
        self._stalled_until = max(self._stalled_until, until_time)

    def _end_stall(self):
        self._signal_stalled(signal.SIGCONT)
        self._stalled, self._stalled_until = [], 0.0

    def _signal_stalled(self, number):
        for pid in self._stalled:
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, number)

    # Events

    def _play_event(self, event):
        is_due = any(abs(event.at - at) < 1e-6 for at in self._virtual.starts)
        if event.backup and self._is_on:
            self._orders.append(self._back_up)
        elif event.backup:
            self._back_up()
        if self._is_on or is_due:
            self._orders.extend(partial(self._send, one) for one in commands_of(event, self._plant.layout))
        if event.reload:
            self._reload(event.reload)
        while self._orders and self._is_on and self._is_ready:
            self._carry_on()
        if event.overrun:
            self._stall(self._virtual.clear_of_scans(event.at + event.overrun))
        if event.stop or event.restore or event.crash:
            self._orders.clear()
            self._must_restore |= bool(event.restore)
            (self._crash if event.crash else self._stop)()

    def _carry_on(self):
        """Orders wait until a controller that is starting can take them."""
        if self._stalled and self._served.now >= self._stalled_until:
            self._end_stall()
        self._undo_refused_edits()
        if self._is_on and not self._is_ready and not self._stalled:
            self._is_ready = bool(self._ask({"do": "status", "brief": True}).get("ok"))
        if self._orders and self._is_on and self._is_ready:
            self._orders.popleft()()
            time.sleep(_TICK)  # so that they arrive in order

    def _ask(self, body):
        with contextlib.suppress(StateError), contextlib.closing(Client(self._state)) as client:
            return client.ask(body)
        return {}

    def _send(self, command):
        threading.Thread(target=self._ask, args=(encode(command),), daemon=True).start()

    def _back_up(self):
        path = self._folder / f"backup-{len(self._backups)}.zip"
        self._backups.append((self._command("backup", path), path))

    def _reload(self, asked):
        if isinstance(asked, str):
            self._write(
                path := self._folder / f"reloaded-{len(self._processes.started)}.yaml",
                load(self._plant.folder / asked).document,
            )
            if self._is_on:
                self._orders.append(partial(self._command, "reload", path))
            return
        before, after = self._document, edited(self._document, asked)
        self._document = after
        self._write(self._file, after)
        if self._is_on:
            self._orders.append(lambda: self._edits.append((self._command("reload"), before, after)))

    def _undo_refused_edits(self):
        for edit in [one for one in self._edits if one[0].poll() is not None]:
            self._edits.remove(edit)
            process, before, after = edit
            if process.returncode and self._document is after and "not known" not in process.log():
                self._document = before
                self._write(self._file, before)
