"""Playing a scenario with upsets: the control process and the store run as on the plant, on a virtual PC."""

from collections import deque
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, Final

from loopwright.core.durations import NS, format_duration, to_ns
from loopwright.core.events import Event
from loopwright.engine.scan.commands import Command, encode
from loopwright.engine.scan.controller import Controller
from loopwright.plantfile.entries import Scenario
from loopwright.plantfile.plant import Plant
from loopwright.plantfile.sections import EventConfig
from loopwright.plantfile.source import Source
from loopwright.processes.service.command_gateway import Body
from loopwright.scenarios.expectations import Breach
from loopwright.scenarios.player import Player, commands_of, plant_changes
from loopwright.scenarios.world import Interruption
from loopwright.simulation.devices import WiredWorld
from loopwright.simulation.invariants.judge import Judge
from loopwright.simulation.mirror import Mirror
from loopwright.simulation.onlooker import Onlooker
from loopwright.simulation.pc import VirtualPc
from loopwright.simulation.reloading import plant_to_reload

_FIRST_BACKUP_NS: Final = NS // 20  # the store has been written by then
_INTERRUPTIONS: Final = {
    "outage": ("{} falls silent", "the outage of {} ends"),
    "power_cycle": ("{} loses power", "{} has power again"),
    "sensor": ("the wire of {} breaks", "the wire of {} is mended"),
}


def _key_of(source: Source) -> tuple[str, ...]:
    return source.text, *source.without


class WholeRuntime:
    """`view` never scans; see `Mirror`."""

    def __init__(
        self,
        view: Controller,
        scenario: Scenario,
        on_event: Callable[[Event], None],
        onlooker: Onlooker | None = None,
    ) -> None:
        self.plant, self.scenario, self._view, self._on_event = view.plant, scenario, view, on_event
        self.world = WiredWorld(view.plant, view.wiring, scenario.seed)
        self.player = Player(scenario, view)
        self._mirror = Mirror(view)
        self._onlooker = onlooker
        self._judge: Judge | None = None
        self._now = self._until = 0
        self._has_reflected = False
        self._plants: dict[tuple[str, ...], Plant] = {_key_of(view.plant.source): view.plant}
        """Each that has been loaded, by its text and the sections that were left out."""
        self.refused: set[int] = set()
        """The events of which something was refused, by their place in the scenario."""
        timeline: list[tuple[int, partial[Any]]] = [
            (to_ns(one.at), partial(self._play_event, at, one)) for at, one in scenario.events.items()
        ]
        changes = plant_changes(scenario, view.plant.layout)
        timeline[:0] = [(at_ns, partial(self._interrupt, cut)) for at_ns, _, _, cut in changes if cut]
        if any(event.restore or event.backup for event in scenario.events.values()):
            timeline.insert(0, (_FIRST_BACKUP_NS, partial(self._back_up)))
        self._timeline = deque(sorted(timeline, key=lambda item: item[0]))

    def plant_of(self, source: Source) -> Plant:
        return self._plants[_key_of(source)]

    def start(self) -> None:
        self.pc = VirtualPc(self.plant, self.world, self.scenario.start, self._hear, self._mirror.feed)
        if self.scenario.built_in_invariants:
            self._onlooker = self._judge = Judge(self)
        self.pc.onlooker = self.world.onlooker = self._onlooker or Onlooker()
        self.world.observe()
        self.pc.switch_on()
        self._mirror.reflect(self.pc.controller)

    def play(self, now: int, until: int) -> None:
        pc, timeline = self.pc, self._timeline
        self._now, self._until, self._has_reflected = now, until, False
        if pc.controller is not None:
            self._mirror.feed(pc.controller)
        while timeline and timeline[0][0] < until:
            at_ns, action = timeline.popleft()
            pc.run_to(at_ns)
            # This instant's scan counts, even if the PC now dies.
            if at_ns > now and pc.controller is not None:
                self._mirror.reflect(pc.controller)
                self._has_reflected = True
            action()
        pc.run_to(until)
        if pc.controller is not None or not self._has_reflected:
            self._mirror.reflect(pc.controller)
        self.player.absent = self._mirror.absent
        if pc.error:
            self.player.fail("runtime", f"at {format_duration(now / NS)}: it stopped on {pc.error}")
            pc.error = None

    def carry_on(self, seconds: float) -> None:
        """After the scenario's end. Nothing is recorded, and only the built-in invariants are judged."""
        world, end_ns = self.world, self._until + to_ns(seconds)
        while self._until < end_ns:
            world.advance_to(now := self._until)
            world.observe()
            self.play(now, now - now % world.scan_ns + world.scan_ns)
            world.apply()

    def end_upsets(self) -> None:
        """Those that would last beyond the scenario."""
        timeline, self._timeline = self._timeline, deque()
        for _, action in timeline:
            if action.func == self._interrupt:
                action()
        self.pc.end_upsets()

    def finish(self) -> Sequence[Breach]:
        return self._judge.finish() if self._judge else ()

    def close(self) -> None:
        if hasattr(self, "pc"):
            self.pc.close()

    def _hear(self, event: Event) -> None:
        self._on_event(event)
        if self.pc.controller is not None and event.source in self.pc.controller.faulted:
            self.player.block_faulted(event)

    def _say(self, message: str) -> None:
        self._on_event(Event(self.pc.now_ns / NS, "warning", "scenario", message))

    # Events

    def _interrupt(self, change: Interruption) -> None:
        self._say(_INTERRUPTIONS[change.kind][not change.begins].format(change.name))
        self.world.interrupt(change)

    def _back_up(self) -> list[str]:
        refusal = self.pc.back_up()
        return [refusal] if refusal else []

    def _play_event(self, index: int, event: EventConfig) -> None:
        pc, commands = self.pc, list(commands_of(event, self.plant.layout))
        if event.disk:
            kind, lasting = ("full", event.disk.full) if event.disk.full else ("slow", event.disk.slow or 0.0)
            self._say(f"the disk is {kind} for {format_duration(lasting)}")
            (pc.fill_disk if event.disk.full else pc.slow_disk)(lasting)
        refusals = self._back_up() if event.backup and pc.now_ns >= _FIRST_BACKUP_NS else []
        awaited = len(commands) + bool(event.reload) + 1

        def answered(answer: Mapping[str, Any]) -> None:
            nonlocal awaited
            # Whether a command was applied may never be known if the PC dies, and that is no refusal.
            if not (answer["ok"] or answer.get("unknown")):
                refusals.append(answer["error"])
                self.refused.add(index)
            if not (awaited := awaited - 1):
                self.player.judge_replies(event, refusals)

        for command in commands:
            self.command(command, answered)
        if event.reload:
            self._reload(event.reload, answered)
        answered({"ok": True})
        for seconds, upset, words in (
            (event.overrun, pc.stall, "the PC stands still"),
            (event.stop, pc.stop, "the controller is stopped"),
            (event.restore, pc.restore, "the controller is stopped, and its backup restored,"),
            (event.crash, pc.crash, "the PC dies, and is off"),
        ):
            if seconds:
                self._say(f"{words} for {format_duration(seconds)}")
                upset(seconds)

    def command(self, command: Command, on_answer: Callable[[Body], None]) -> None:
        def answered(answer: Body) -> None:
            self.pc.onlooker.answered(command, answer)
            on_answer(answer)

        self.pc.ask(encode(command), answered)

    def _reload(self, asked: str | Mapping[str, Any], on_answer: Callable[[Body], None]) -> None:
        """Edits are made in the file itself, so a later start has them too, unless they are refused."""
        pc, before = self.pc, self.pc.file
        try:
            plant = plant_to_reload(before, asked)
        except ValueError as error:
            on_answer({"ok": False, "error": str(error)})
            return
        self._plants[_key_of(plant.source)] = plant
        self._say(
            f"{asked} is reloaded" if isinstance(asked, str) else f"the file is edited: {', '.join(asked)}"
        )
        if not isinstance(asked, str) and plant.name == before.name:
            pc.file = plant
            if pc.is_off:
                on_answer({"ok": True})
                return

        def answered(answer: Body) -> None:
            if not (answer["ok"] or answer.get("unknown")) and pc.file is plant:
                pc.file = before
            on_answer(answer)

        edit = {"source": plant.source, "document": plant.document, "warnings": []}
        pc.ask({"do": "reload"}, answered, edit)
