"""The recipes for loops: the shell that they share, and each law."""

from stress.generator.draft import tidy
from stress.generator.tags import response
from stress.generator.wiring import recipe


def _operate(draft, slot, pv_span, mode, is_wired):
    name, span = slot.name, slot.span
    in_control = "cascade" if is_wired else "auto"
    by_hand = {"set": {f"{name}.mode": "manual", f"{name}.out": draft.within(span)}}
    if mode == "manual" and draft.chance(0.5):
        slot.on_restart(by_hand)
        draft.now_and_then({"set": {f"{name}.mode": in_control}}, by_hand)
        draft.now_and_then({"set": {f"{name}.mode": "manual", f"{name}.out": draft.within(span)}})
        return
    if mode != in_control:
        slot.on_restart({"set": {f"{name}.mode": in_control}})
    draft.now_and_then(by_hand, {"set": {f"{name}.mode": in_control}})
    if is_wired:
        draft.set_now_and_then(f"{name}.mode", "auto", "cascade")
    else:
        draft.set_now_and_then(f"{name}.sp", draft.within(pv_span))


def _shell(draft, slot):
    """The keys of any loop, and a model of its plant."""
    span, pv_span, rises = slot.span, draft.span(), draft.chance(0.75)
    pv = slot.measurement(pv_span, rises)
    is_wired = draft.room > 0 and draft.chance(0.25)
    mode = draft.weighted([("manual", 3), ("cascade" if is_wired else "auto", 6), ("auto", 1)])
    keys = {"pv": pv.name, "sp": slot.demand(pv_span) if is_wired else draft.within(pv_span), "mode": mode}
    if not pv.has_range:
        keys["range"] = pv_span
    if draft.chance(0.15):
        keys["limits"] = [span.at(draft.pick(0, 0.1)), span.at(0.9)]
    elif not (slot.writes and slot.writes.has_range):
        keys["limits"] = span
    keys |= {
        **draft.maybe(0.35, initial=draft.within(span)),
        **draft.maybe(0.2, on_bad=draft.pick("hold", span.at(0.1), span.at(0.6))),
        **draft.maybe(0.15, resume=False),
        **draft.maybe(0.1, rate_limit=f"{span.part(0.03)}/s"),
        **draft.maybe(0.1, sp_ramp=f"{pv_span.part(0.02)}/s"),
        **draft.maybe(0.07, sp_tracks_pv=[draft.pick("manual", "tracking")]),
        **draft.maybe(0.07, feedforward=slot.number),
        **draft.maybe(0.07, pause=lambda: slot.condition(False)),
        **draft.maybe(0.3 * is_wired, shed_to="manual"),
    }
    if draft.chance(0.1):
        value = slot.number() if draft.chance(0.4) else draft.within(span)
        keys["track"] = {"when": slot.condition(False), "value": value, **draft.maybe(0.3, in_manual=True)}
    _operate(draft, slot, pv_span, mode, is_wired)
    return keys, response(draft, pv_span, span, rises) | draft.maybe(0.5, delay=draft.seconds(1, 2, 5))


def _gains(draft, slot, model):
    kp = tidy(draft.pick(0.5, 1, 1.5) / abs(model["gain"]))
    if draft.chance(0.2):
        draft.set_now_and_then(f"{slot.name}.kp", tidy(kp / 2))
    if draft.chance(0.12):
        return {"kp": kp, **draft.maybe(0.5, bias=draft.within(slot.span))}
    return {
        "kp": kp,
        "ti": draft.seconds(10, 20, 40),
        **draft.maybe(0.15, td="1s"),
        **draft.pick(
            {}, {}, {}, {}, {}, {"incremental": True}, {"anti_windup": "freeze"}, {"sp_weight": 0.5}
        ),
    }


@recipe("pid", "number", weight=16, family="loop")
def pid(draft, slot):
    keys, model = _shell(draft, slot)
    return keys | {"action": "reverse" if model["gain"] > 0 else "direct"} | _gains(draft, slot, model)


@recipe("smith", "number", weight=1.5, family="loop")
def smith(draft, slot):
    keys, model = _shell(draft, slot)
    return keys | {"model": model | {"delay": "5s"}} | _gains(draft, slot, model)


@recipe("dahlin", "number", weight=1.5, family="loop")
@recipe("imc", "number", weight=1.5, family="loop")
def law_with_a_time_constant(draft, slot):
    keys, model = _shell(draft, slot)
    return keys | {"model": model, "lambda": draft.seconds(8, 20)}


@recipe("min-variance", "number", weight=1.5, family="loop")
def min_variance(draft, slot):
    keys, model = _shell(draft, slot)
    return keys | {"model": model, "damping": abs(model["gain"])}


@recipe("self-tuning", "number", weight=1.5, family="loop")
def self_tuning(draft, slot):
    keys, model = _shell(draft, slot)
    draft.now_and_then({"reset": slot.name})
    return keys | {"model": model, "damping": abs(model["gain"]), **draft.maybe(0.3, learn_for="30s")}
