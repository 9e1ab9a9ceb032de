"""How long a device may rightly take, by the figures of the manual."""

from typing import Final

from loopwright.plantfile.plant import Plant

_BACK_OFF_ALONE: Final = 1.0
_BACK_OFF_SHARING: Final = 5.0
_ROUND_TRIP: Final = 0.002


class Delays:
    """`answers_after` is the longest that any device on its link has been made to take over an answer."""

    def __init__(self, plant: Plant, name: str, answers_after: float) -> None:
        line, poll, scan = plant.line_of[name], plant.poll_of(name), plant.fastest_period
        devices = [plant.layout.devices[one] for one in line.usages]
        pause = max(getattr(one.config, "pause", 0.0) for one in devices)
        requests = sum(len(one.channels) + 3 * len(one.outputs) + 3 for one in devices)
        back_off = _BACK_OFF_SHARING if len(devices) > 1 else _BACK_OFF_ALONE
        lost_replies = sum(usage.longest_wait for usage in line.usages.values())
        self.neighbours = [one.name for one in devices]
        """The devices on its link, itself among them."""
        self.round = line.busy + requests * (answers_after + pause + _ROUND_TRIP)
        """For every request of every device on its link to be answered."""
        self.write = poll + 2 * scan + back_off + 3 * lost_replies + 2 * self.round
        """For a value to reach it, even just after an outage or beside dead neighbours."""
        usual_stale = 3 * max(poll, line.busy) + line.longest_wait
        self.stale_after = plant.layout.devices[name].config.stale_after or usual_stale
        self.notice = self.stale_after + poll + 2 * scan + self.round
        """For a scan to have shown that it is silent, or what it has."""
