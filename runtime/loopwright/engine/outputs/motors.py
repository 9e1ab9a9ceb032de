"""What a motor is told of the outputs that it reaches, and which upsets make it wait for a start."""

from collections.abc import Sequence

from loopwright.core.roles import MotorRole
from loopwright.core.signals import BAD
from loopwright.core.upsets import Upset
from loopwright.engine.outputs.output import Output
from loopwright.engine.outputs.policy import WAITS


class OutputsOfMotor:
    """See `loopwright.core.upsets.MotorOutputs`. They are its own tag, or else all that its order reaches."""

    def __init__(self, name: str, motor: MotorRole, outputs: Sequence[Output], resumes: bool) -> None:
        """`resumes` counts only for a motor that has no outputs."""
        self.motor, self.outputs = motor, outputs
        self._own = next((one for one in outputs if one.writer == name), None)
        self.resumes = motor.has_logic and (
            all(one.policy.resumes for one in outputs) if outputs else resumes
        )
        for output in outputs:
            output.on_upset.append(self.suffer)

    @property
    def is_on(self) -> bool:
        own = self._own
        if own is None or not own.feedback.known:
            return bool(self.motor.out.value) and not self.is_kept_off
        return bool(own.command or own.evidence) or own.name in own.device.unconfirmed

    @property
    def is_confirmed(self) -> bool:
        return all(one.is_confirmed for one in self.outputs)

    @property
    def is_late(self) -> bool:
        return any(one.is_late for one in self.outputs)

    @staticmethod
    def _is_taken(output: Output) -> bool:
        """An output that merely cannot be written is still the motor's."""
        return output.feedback.held and (output.link is not BAD or output.is_overridden)

    def _keeps_off(self, output: Output) -> bool:
        if not self._is_taken(output) or output.command is None:
            return False
        if output is self._own:
            return not output.command
        return output.is_at_rest(output.command) or (output.is_overridden and output.command != output.wanted)

    @property
    def is_kept_off(self) -> bool:
        """Of several outputs, one may be idle, as a reverse coil is. Logic would only start it again."""
        kept = [one for one in self.outputs if self._keeps_off(one)]
        is_denied = not self.motor.has_logic and any(one.command != one.wanted for one in kept)
        return bool(kept) and (len(kept) == len(self.outputs) or (is_denied and bool(self.motor.out.value)))

    @property
    def is_kept_on(self) -> bool:
        return self._own is not None and self._own.is_overridden and bool(self._own.command)

    @property
    def is_listening(self) -> bool:
        outputs = self.outputs
        return not (
            any(one.link is BAD for one in outputs) or (outputs and all(one.feedback.held for one in outputs))
        )

    def is_found_running(self, was_on: bool) -> bool:
        """Through other blocks a value cannot be read as on or off, so the motor goes by what it ordered."""
        if any(self._is_taken(one) or not one.feedback.known for one in self.outputs):
            return False
        if self._own is not None:
            return bool(self._own.command)
        return was_on and bool(self.outputs) and not all(one.is_at_rest(one.command) for one in self.outputs)

    def ask_in_vain(self) -> None:
        is_barred = any(one.trip() or one.gate() for one in self.outputs)
        if not is_barred and any(one.link is BAD for one in self.outputs):
            self.suffer(Upset.OUTAGE, "its output could not be written when it was asked for")

    def waits_after(self, upset: Upset) -> bool:
        return not (self.resumes and WAITS[upset].is_resumable)

    def suffer(self, upset: Upset, cause: str) -> None:
        if self.motor.is_in_service and self.waits_after(upset):
            self.motor.wait(upset, cause)
