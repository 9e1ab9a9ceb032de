"""What each output really has over time, and whether two runs agree on that."""

import math
from collections import defaultdict

SHARE_OF_RANGE = 0.02


class Traces(defaultdict):
    """For each output, the times and values of its changes."""

    def __init__(self):
        super().__init__(list)

    def note(self, tag, time, value):
        if not self[tag] or self[tag][-1][1] != value:
            self[tag].append((max(time, 0.0), value))


def tolerance(plant):
    """In seconds. A real command or reply may just miss the scan that it catches in virtual time."""
    return plant.fastest_period + 0.5


def differences(plant, real, virtual, until):
    """Each value that one run gives an output by that time must come in the other too, within the tolerance.

    A number may differ by `SHARE_OF_RANGE`, because a loop's moves depend on when exactly its model is read.
    A switch must also change the same number of times.
    """
    found, late = [], tolerance(plant)
    for device in plant.layout.devices.values():
        for output in device.outputs:
            tag = output.port.name
            is_switch = isinstance(virtual[tag][0][1], bool)
            for name, ours, theirs in (
                ("real", real[tag], virtual[tag]),
                ("virtual", virtual[tag], real[tag]),
            ):
                near = 0 if is_switch else SHARE_OF_RANGE * _range_of(output, virtual[tag])
                lone = _first_out_of_step(ours, theirs, late, until) if is_switch else None
                if lone := lone or _first_unmatched(ours, theirs, late, near, until):
                    found.append(f"{tag} is {lone[1]:g} at {lone[0]:.2f} s only in the {name} run")
    return found


def _range_of(output, trace):
    """The limits of a bare register say nothing of what is a small change."""
    low, high = output.port.range or (0, max(abs(value) for _, value in trace))
    return abs(high - low)


def _first_out_of_step(ours, theirs, late, until):
    for number, (time, value) in enumerate(ours):
        other = theirs[number] if number < len(theirs) else (math.inf, None)
        if time <= until and (other[1] != value or abs(other[0] - time) > late):
            return time, value
    return None


def _first_unmatched(ours, theirs, late, near, until):
    """A value is looked at when it comes, and whenever the other run has been free to move on."""
    spans = _spans(theirs)
    for begins, ends, value in _spans(ours):
        moments = [begins, *(time + 1.001 * late for time, _ in theirs)]
        for time in (one for one in moments if begins <= one <= min(ends, until)):
            if not any(a - late <= time <= b + late and abs(other - value) <= near for a, b, other in spans):
                return time, value
    return None


def _spans(trace):
    ends = [*(time for time, _ in trace[1:]), math.inf]
    return [(time, end, value) for (time, value), end in zip(trace, ends, strict=True)]
