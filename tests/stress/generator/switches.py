"""The recipes for blocks whose result is a switch."""

from stress.generator.draft import Span
from stress.generator.tags import run_feedback
from stress.generator.wiring import recipe


@recipe("motor", "switch", weight=14, family="prompt")
def motor(draft, slot):
    name = slot.name
    start, stop = {"set": {f"{name}.start": True}}, {"set": {f"{name}.stop": True}}
    min_off = draft.pick(5, 15, 40)
    keys = {
        **draft.maybe(0.45, run=slot.condition),
        **draft.maybe(0.25, permissives=lambda: {"ready": slot.condition(True)}),
        **draft.maybe(0.3, min_off=f"{min_off}s"),
    }
    if slot.writes and draft.chance(0.55):
        keys["running"] = run_feedback(draft, slot.writes, recovery=[{"reset": name}, start])
        keys |= draft.maybe(0.5, confirm_within=draft.seconds(8, 15))
    if slot.usually:
        slot.on_restart(start)
        draft.now_and_then(stop, start)
        if "min_off" in keys:  # which counts from the controller's start
            draft.timed.append((min_off + 3, start))
    else:
        draft.now_and_then(start, stop)
    return keys


@recipe("value", "switch", weight=7)
def value(draft, slot):
    slot.on_restart({"set": {f"{slot.name}.value": slot.usually}})
    draft.set_now_and_then(f"{slot.name}.value", not slot.usually, slot.usually)
    return {"value": slot.usually and draft.chance(0.5)}


@recipe("remote", "switch", weight=1, family="prompt")
def remote(draft, slot):
    draft.every(40, {"set": {f"{slot.name}.in": slot.usually}})
    draft.set_now_and_then(f"{slot.name}.in", not slot.usually, slot.usually)
    return {"kind": "switch", "stale_after": "50s"}


@recipe("calc", "switch", weight=9)
def calc(draft, slot):
    condition, own = slot.condition, f"previous({slot.name}.out)"

    def usable():
        reading = slot.number()
        return f"{'good' if slot.usually else 'bad'}({reading})"

    forms = (
        (lambda: slot.threshold(slot.usually)[0], 4),
        (lambda: f"({condition()}) {draft.pick('and', 'or')} ({condition()})", 4),
        (lambda: f"not ({condition(not slot.usually)})", 1),
        (lambda: f"({condition()}) and not ({condition(False)})", 1),
        (lambda: f"(({condition()}) or {own}) and not ({condition(False)})", 1),
        (lambda: f"({condition()}) {draft.pick('and', 'or')} {slot.earlier(None)}", 1),
        (usable, 0.5),
    )
    return {"expr": draft.weighted(forms)()}


def _least_times(draft):
    return draft.maybe(0.5, min_on=draft.seconds(3, 5, 10)) | draft.maybe(
        0.5, min_off=draft.seconds(3, 5, 10)
    )


@recipe("on-off", "switch", weight=4)
def on_off(draft, slot):
    span, rises = draft.span(), draft.chance(0.7)
    draft.set_now_and_then(f"{slot.name}.sp", draft.within(span))
    keys = {"pv": slot.measurement(span, rises).name, "sp": span.at(0.65 if rises else 0.35)}
    keys |= {"action": "reverse" if rises else "direct", "hysteresis": span.part(draft.pick(0.05, 0.2))}
    return keys | _least_times(draft) | draft.maybe(0.2, min_off=draft.seconds(30, 60))


@recipe("time-proportioning", "switch", weight=2.5)
def time_proportioning(draft, slot):
    return {"in": slot.demand(Span(0, 100)), "cycle": draft.seconds(20, 30), **_least_times(draft)}


@recipe("timer", "switch", weight=4)
def timer(draft, slot):
    kind = draft.pick("on-delay", "on-delay", "off-delay", "off-delay", "pulse", "retentive")
    keys = {"kind": kind, "when": slot.condition(), "time": draft.seconds(3, 10, 30, 60)}
    if kind == "retentive":
        draft.now_and_then({"reset": slot.name})
    return keys | draft.maybe(0.15, reset=lambda: slot.condition(False))


@recipe("latch", "switch", weight=3)
def latch(draft, slot):
    draft.now_and_then({"reset": slot.name})
    return {
        "set": slot.condition(slot.usually and draft.chance(0.5)),
        **draft.maybe(0.7, reset=lambda: slot.condition(False)),
        **draft.maybe(0.3, dominant="set"),
        **draft.maybe(0.3 * slot.usually, initial=True),
    }


@recipe("edge", "switch", weight=1.2)
def edge(draft, slot):
    return {"when": slot.condition(draft.chance(0.5)), "edge": draft.pick("rising", "falling", "both")}


@recipe("counter", "switch", weight=1.2, port="done")
def count_reached(draft, slot):
    draft.now_and_then({"reset": slot.name})
    return {"when": slot.condition(False), "preset": draft.pick(1, 2)}


@recipe("calc", "switch", weight=2)
def total_reached(draft, slot):
    span = draft.span()
    total = slot.block(span, "total", drives=None).name
    return {"expr": f"{total} {'<' if slot.usually else '>'} {span.at(draft.pick(0.5, 1))}"}
