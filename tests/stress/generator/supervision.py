"""Random interlocks and alarms."""

from stress.generator.wiring import Slot


def _cause(draft):
    slot = Slot(draft, depth=2)
    if draft.chance(0.4):
        when, until = slot.threshold(False)
        keys = {"when": when, **draft.maybe(0.5, until=until)}
    elif draft.chance(0.08):
        keys = {"when": f"not {draft.pick(*(one for one in draft.devices if one.tags)).name}.online"}
    else:
        keys = {"when": slot.condition(False)}
    return {
        **keys,
        **draft.maybe(0.35, for_=draft.seconds(1, 3, 10)),
        **draft.maybe(0.2, on_bad="ignore"),
        **draft.maybe(0.25, bypass=draft.seconds(30, 60, 600)),
    }


def _trip_value(draft, output):
    if output.span is None:
        rest = output.safe is True
        return rest != draft.chance(0.2)
    if output.safe != "hold" and draft.chance(0.65):
        return output.safe
    return output.span.at(draft.pick(0, 0.2, 0.6, 0.9))


def _interlock(draft, name):
    first_episode = len(draft.episodes)
    causes = {cause: _cause(draft) for cause in ("first", "second")[: draft.pick(1, 1, 1, 2)]}
    keys = (
        dict(causes["first"]) if len(causes) == 1 and "bypass" not in causes["first"] else {"causes": causes}
    )
    tripping = draft.episodes[first_episode:]
    if draft.chance(0.25):
        ready = {"when": Slot(draft, depth=2).condition(True), **draft.maybe(0.25, bypass="60s")}
        keys["permissives"] = {"ready": ready}
    for cause, given in (causes | keys.get("permissives", {})).items():
        if "bypass" in given:
            draft.now_and_then({"bypass": {f"{name}.{cause}": draft.seconds(10, 30)}})
    held = draft.dice.sample(draft.outputs, min(len(draft.outputs), draft.pick(1, 1, 1, 2, 3)))
    keys["outputs"] = {output.name: _trip_value(draft, output) for output in held}
    for output in held:
        output.trip_values.append(keys["outputs"][output.name])
    recovery = [event for output in held for event in output.restarts]
    if draft.chance(0.35):
        keys["reset"] = "auto"
    else:
        recovery.insert(0, {"reset": name})
        draft.start_up.insert(0, {"reset": name})
    for episode in tripping:
        episode.afterwards += recovery
    if recovery:
        draft.now_and_then(recovery[0], afterwards=recovery[1:])
    return keys


def add_interlocks(draft):
    for _ in range(draft.weighted([(0, 2), (1, 4), (2, 3), (3, 1)])):
        name = draft.name("trip")
        draft.interlocks[name] = _interlock(draft, name)
    if any(len(set(output.trip_values)) > 1 for output in draft.outputs):
        priorities = draft.dice.sample(range(1, 10), len(draft.interlocks))
        for keys, priority in zip(draft.interlocks.values(), priorities, strict=True):
            keys["priority"] = priority


def add_alarms(draft):
    for _ in range(draft.pick(0, 0, 1, 1, 2)):
        name, (when, until) = draft.name("alarm"), Slot(draft, depth=4).threshold(False)
        draft.alarms[name] = {
            "when": when,
            **draft.maybe(0.3, until=until),
            **draft.maybe(0.3, for_=draft.seconds(2, 10)),
            **draft.maybe(0.2, clear_after="5s"),
            **draft.maybe(0.3, priority=draft.pick("low", "high", "critical")),
        }
        if draft.interlocks and draft.chance(0.3):
            draft.alarms[name]["suppress"] = f"{draft.pick(*draft.interlocks)}.tripped"
        draft.now_and_then(draft.pick({"ack": "all"}, {"shelve": {name: "30s"}}))
