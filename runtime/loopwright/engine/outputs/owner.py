"""The one owner of the question "may this output move?": every output of a plant, and its motors."""

from functools import cached_property

from loopwright.core.events import Change
from loopwright.core.signals import Feedback
from loopwright.engine.outputs.facts import DeviceFacts, Setting
from loopwright.engine.outputs.motors import OutputsOfMotor
from loopwright.engine.outputs.output import Output
from loopwright.engine.outputs.policy import blocks_running, policy_of, restart_key
from loopwright.plantfile.dataflow import dependencies, upstream
from loopwright.plantfile.layout import ONLINE
from loopwright.plantfile.wiring import Wiring


class Outputs(dict[str, Output]):
    """By tag."""

    def __init__(self, wiring: Wiring, restart: str) -> None:
        layout, self._wiring = wiring.layout, wiring
        self.devices = {name: DeviceFacts(wiring.signals[f"{name}.{ONLINE.name}"]) for name in layout.devices}
        self.sent: dict[Output, Setting] = {}
        ideal = DeviceFacts()
        driven: dict[str, list[Output]] = {name: [] for name in wiring.motors}
        self._decided_by: dict[str, list[Output]] = {}
        for tag in layout.outlets:
            policy = policy_of(tag, wiring, restart == "resume")
            device = self.devices.get(layout.signals[tag].owner, ideal)
            self[tag] = output = Output(tag, wiring, policy, device, self.sent)
            for name in policy.motors:
                driven[name].append(output)
            for name in policy.deciders:
                self._decided_by.setdefault(name, []).append(output)
        self.motors = {
            name: OutputsOfMotor(
                name, motor, driven[name], (restart_key(layout.entries[name]) or restart) == "resume"
            )
            for name, motor in wiring.motors.items()
        }
        self._run_by: dict[str, list[str]] = {}
        for motor in wiring.motors:
            for name in blocks_running(motor, layout):
                self._run_by.setdefault(name, []).append(motor)
        wiring.motor_outputs.update(self.motors)
        wiring.switches_reached = self._switches_reached
        wiring.is_overridden = lambda tag: self[tag].is_overridden

    def decided_by(self, block: str) -> list[Output]:
        return self._decided_by.get(block, [])

    def _switches_reached(self, block: str) -> list[Feedback]:
        """None for a block that an interlock depends on: a trip must not change its own cause."""
        outputs = [one for one in self.decided_by(block) if one.is_switch and one.writer != block]
        return [] if not outputs or block in self._behind_interlocks else [one.feedback for one in outputs]

    @cached_property
    def _behind_interlocks(self) -> set[str]:
        graph, blocks = dependencies(self._wiring.layout, with_previous=True), self._wiring.blocks
        return {
            step for name in self._wiring.interlocks for step in upstream(graph, name, blocks.__contains__)
        }

    def dismantle(self) -> None:
        """Break the reference cycles, so that a reload frees them without a garbage collection."""
        self.sent.clear()
        for output in self.values():
            output.on_upset.clear()

    def motors_run_by(self, block: str) -> list[str]:
        return self._run_by.get(block, [])

    def acknowledge(self, last_slot_ns: int) -> None:
        """At the start of a scan, once the samples have been taken."""
        for output, value in self.sent.items():
            output.acknowledge(value, last_slot_ns)

    def free(self, change: Change) -> None:
        """A `set` has been applied. If it is a new order to an output, that output waits no longer."""
        owner, _, key = change.name.partition(".")
        for output in self.decided_by(owner):
            # A start must not wait for a trip that has only just ended. A motor that is on must hear of it.
            is_start = owner in output.policy.motors and not self._wiring.motors[owner].out.value
            if (output.waiting or is_start) and self._is_order(output, owner, key, change):
                output.release()

    def _is_order(self, output: Output, owner: str, key: str, change: Change) -> bool:
        if key in ("mode", "out", "start"):
            return True
        is_entry = key in self._wiring.blocks[owner].operated and owner not in self._wiring.loops
        if is_entry and (owner == output.writer or isinstance(change.new, bool)):
            return True
        if output.is_switch:  # a number that a condition compares with is no order to start
            return is_entry and key == "value" and output.policy.reads_only_entries
        # A host that comes back with a value has not changed it.
        is_new_value = key == "in" and change.old not in (None, change.new)
        return is_entry or is_new_value
