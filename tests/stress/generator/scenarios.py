"""Scenarios that put a plant to work: an operator's start-up, and then some of its episodes."""

from stress.generator.draft import LONGEST_SCENARIO

_SECONDS_PER_EPISODE = 30


def _timed_events(draft, duration):
    now = 2
    for event in draft.start_up:
        now += draft.pick(1, 1, 2, 3)
        yield now, event
    yield from draft.timed
    count = min(duration // _SECONDS_PER_EPISODE, 2 * len(draft.episodes))
    for episode in draft.dice.sample(2 * draft.episodes, count):
        at = draft.dice.randrange(min(now + 5, duration - 30), duration - 20)
        yield at, episode.begin
        if episode.end:
            at += draft.pick(2, 5, 8, 15, 15, 25, 40)
            yield at, episode.end
        at += draft.pick(3, 6, 12)
        for event in episode.afterwards:
            at += draft.pick(1, 2, 4)
            yield at, event


def write_scenarios(draft):
    scenarios = {}
    for name in ("day", "night")[: draft.pick(1, 1, 2)]:
        duration = draft.pick(120, 120, 180, 180, 180, 240, 240, 300, LONGEST_SCENARIO)
        timed = sorted(_timed_events(draft, duration), key=lambda pair: pair[0])
        events = [{"at": f"{at}s", **event} for at, event in timed if at < duration]
        scenarios[name] = {"duration": f"{duration // 60}min", "events": events}
    return scenarios
