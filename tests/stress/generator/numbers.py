"""The recipes for blocks, other than loops, whose result is a number."""

from stress.generator.draft import Span
from stress.generator.tags import measurement_of, response
from stress.generator.wiring import recipe


@recipe("value", "number", weight=16)
def value(draft, slot):
    span, entry, working = slot.span, f"{slot.name}.value", draft.within(slot.span)
    first = draft.pick(working, working, span.low)
    slot.on_restart({"set": {entry: working}})
    draft.set_now_and_then(entry, draft.within(span))
    draft.set_now_and_then(entry, draft.pick(span.low, span.high), working)
    return {"value": first, **draft.maybe(0.4, limits=span)}


@recipe("remote", "number", weight=2, family="prompt")
def remote(draft, slot):
    stale_after = draft.pick(40, 60)
    draft.every(stale_after - 10, {"set": {f"{slot.name}.in": draft.within(slot.span)}})
    draft.set_now_and_then(f"{slot.name}.in", draft.within(slot.span))
    return {"stale_after": f"{stale_after}s", **draft.maybe(0.4, limits=slot.span)}


@recipe("calc", "number", weight=18)
def calc(draft, slot):
    span, number, own = slot.span, slot.number, f"previous({slot.name}.out)"
    working = draft.within(span)

    def fall_back():
        first = number()
        return f"{number() if draft.chance(0.5) else working} if bad({first}) else {first}"

    def guarded_mean():
        reading = number()
        return f"0.8 * {own} + 0.2 * ({working} if bad({reading}) else {reading})"

    forms = (
        (lambda: f"0.8 * {number()} + {span.part(0.1)}", 3),
        (lambda: f"({number()} + {number()}) / 2", 2),
        (lambda: f"{draft.pick('min', 'max')}({number()}, {number()})", 1),
        (lambda: f"{number()} * {number(Span(0, 100))} / 100", 1),
        (lambda: f"clamp({span.part(20)} / {number(Span(0, 100))}, {span.low}, {span.high})", 1),
        (lambda: f"{working} if {slot.condition(True)} else {span.low}", 4),
        (lambda: f"{number()} if {slot.condition(True)} else {draft.pick(span.low, working)}", 3),
        (lambda: f"{number()} if {slot.condition(True)} else {own}", 1),
        (fall_back, 1),
        (lambda: f"({slot.earlier(span)} + {number()}) / 2", 2),
        (lambda: slot.earlier(span), 1),
        (lambda: f"min({own} + {span.part(0.01)}, {span.high}) if {slot.condition(True)} else {span.low}", 1),
        (guarded_mean, 1),
    )
    return {"expr": draft.weighted(forms)(), **draft.maybe(0.2, initial=working)}


def _linear(draft, slot):
    return {"in": slot.demand(), **draft.maybe(0.1, pause=lambda: slot.condition(False))}


@recipe("lag", "number", weight=3, family="filter")
def lag(draft, slot):
    return _linear(draft, slot) | {"time": draft.seconds(2, 5, 20), **draft.maybe(0.2, order=2)}


@recipe("second-order", "number", weight=1, family="filter")
def second_order(draft, slot):
    return _linear(draft, slot) | {"time": draft.seconds(2, 5), "damping": draft.pick(0.6, 1, 2)}


@recipe("lead-lag", "number", weight=1, family="filter")
def lead_lag(draft, slot):
    keys = {"lead": draft.seconds(2, 8), "lag": draft.seconds(5, 10), **draft.maybe(0.3, delay="3s")}
    return _linear(draft, slot) | keys


@recipe("dead-time", "number", weight=1.5, family="filter")
def dead_time(draft, slot):
    return _linear(draft, slot) | {"delay": draft.seconds(2, 5, 20)}


@recipe("transfer-function", "number", weight=1.2, family="filter")
def transfer_function(draft, slot):
    keys = {"gain": 1, "lags": [draft.seconds(3, 10)], **draft.maybe(0.3, delay="2s")}
    if not slot.given and draft.chance(0.3):
        middle = slot.span.at(0.5)
        keys |= {"integrator": True, "per": "2min", "rest": {"in": middle, "out": middle}}
    return _linear(draft, slot) | keys


@recipe("butterworth", "number", weight=1, family="filter")
def butterworth(draft, slot):
    return {"in": slot.number(), "cutoff": draft.pick(0.03, 0.08), **draft.maybe(0.3, order=3)}


@recipe("median", "number", weight=1, family="filter")
def median(draft, slot):
    return {"in": slot.number(), **draft.maybe(0.5, samples=5)}


@recipe("moving-mean", "number", weight=1.2, family="filter")
def moving_mean(draft, slot):
    window = draft.seconds(10, 30)
    return {"in": slot.number(), "window": window, **draft.maybe(0.4, weighting="exponential")}


@recipe("sample-hold", "number", weight=3, family="filter")
def sample_hold(draft, slot):
    keys = {"in": slot.number()}
    if draft.chance(0.4):
        return keys | {"every": draft.seconds(5, 20, 60)}
    return keys | {"when": slot.condition(draft.chance(0.5))}


@recipe("rate-limit", "number", weight=3.5)
def rate_limit(draft, slot):
    rate, fall = (f"{slot.span.part(draft.pick(0.01, 0.03, 0.1))}/s" for _ in range(2))
    return {"in": slot.demand(), "rate": rate, **draft.maybe(0.3, fall=fall)}


@recipe("ratio", "number", weight=3.5)
def ratio(draft, slot):
    if draft.chance(0.5):
        draft.set_now_and_then(f"{slot.name}.ratio", draft.pick(0, 0.5), 0.8)
        return {"in": slot.demand(), "ratio": 0.8, **draft.maybe(0.3, bias=slot.span.part(0.1))}
    if draft.chance(0.5):
        return {"in": slot.demand(), "ratio": slot.number(Span(0, 2))}
    return {"in": slot.number(), "ratio": slot.demand(Span(0, 2))}


@recipe("table", "number", weight=2)
def table(draft, slot):
    results = draft.pick((0, 0.3, 1), (0, 0.3, 1), (1, 0.6, 0), (0, 0.8, 0.5))
    points = [[slot.span.at(x), slot.span.at(y)] for x, y in zip((0, 0.5, 1), results, strict=True)]
    return {"in": slot.demand(), "points": points, **draft.maybe(0.2, extrapolate=True)}


@recipe("selector", "number", weight=5)
def selector(draft, slot):
    select = draft.pick("high", "low", "low", "median")
    inputs = [slot.demand(), slot.demand() if draft.chance(0.7) else draft.within(slot.span)]
    if select == "median":
        inputs.append(slot.number())
    return {"select": select, "inputs": inputs, **draft.maybe(0.25, need=1)}


def _two_outputs(slot):
    return {"out": [slot.writes.name, slot.further_output(slot.span).name]} if slot.writes else {}


@recipe("split-range", "number", weight=3, port="out1")
def split_range(draft, slot):
    low, middle, high = map(slot.span.at, (0, 0.5, 1))
    first = {"from": [low, middle], "to": draft.pick([low, high], [low, high], [high, low])}
    return {
        "in": slot.demand(),
        "ranges": [first, {"from": [middle, high], "to": slot.span}],
        **_two_outputs(slot),
    }


@recipe("decoupler", "number", weight=1.5, port="out1")
def decoupler(draft, slot):
    outputs = _two_outputs(slot)
    second_drives = draft.outputs[-1] if outputs else None
    inputs = [slot.block(slot.span, "loop").name, slot.block(slot.span, "loop", drives=second_drives).name]
    direct, cross = {"gain": 0.7, "lags": ["10s"]}, {"gain": 0.2, "lags": ["15s"]}
    keys = {"inputs": inputs, "model": [[direct, cross], [cross, direct]]}
    return keys | draft.pick({}, {"dynamic": False}, {"form": "inverse"}) | outputs


@recipe("dead-time-compensator", "number", weight=1.2, port="out1")
def dead_time_compensator(draft, slot):
    applied = slot.drives or draft.pick(*draft.outputs or [slot.further_output(slot.span)])
    model = response(draft, slot.span, applied.span, rises=True) | {"delay": draft.seconds(3, 8)}
    keys = {
        "pvs": [measurement_of(draft, applied, slot.span).name],
        "applied": [applied.name],
        "model": [[model]],
    }
    return keys | ({"out": [slot.writes.name]} if slot.writes else {})


@recipe("feedforward", "number", weight=1.2)
def feedforward(draft, slot):
    models = {"load": {"gain": -0.5, "lags": ["10s"], "delay": "3s"}, "model": {"gain": 0.7, "lags": ["8s"]}}
    return {"in": slot.number(), **models, **draft.maybe(0.3, dynamic=False)}


@recipe("sp-feedforward", "number", weight=1.2)
def sp_feedforward(draft, slot):
    slot.on_restart({"set": {f"{slot.name}.sp": draft.within(slot.span)}})
    draft.set_now_and_then(f"{slot.name}.sp", draft.within(slot.span))
    model = {"gain": 1, "lags": ["10s"], **draft.maybe(0.5, delay="2s")}
    return {"sp": slot.span.low, "model": model, **draft.maybe(0.5, lambda_="5s")}


def _resets(draft, slot):
    draft.now_and_then({"reset": slot.name})
    return draft.maybe(0.3, reset=lambda: slot.condition(False))


@recipe("totaliser", "number", weight=2.5, family="total")
def totaliser(draft, slot):
    return {"in": slot.number(), "per": draft.seconds(30, 60, 120), **_resets(draft, slot)}


@recipe("counter", "number", weight=1.5, family="total")
def counter(draft, slot):
    down = draft.maybe(0.2, down=lambda: slot.condition(False))
    return {"when": slot.condition(draft.chance(0.5)), **down, **_resets(draft, slot)}


def _source(draft, slot, base=0.5):
    return {
        "base": slot.span.at(base),
        "amplitude": slot.span.part(0.4),
        **draft.maybe(0.4, at=draft.seconds(5, 30)),
        **draft.maybe(0.4, when=lambda: slot.condition(True)),
    }


@recipe("step", "number", weight=1.2)
def step(draft, slot):
    return _source(draft, slot, draft.pick(0, 0.3)) | draft.maybe(0.4, duration=draft.seconds(30, 90))


@recipe("ramp", "number", weight=1.2)
def ramp(draft, slot):
    return _source(draft, slot, draft.pick(0, 0.3)) | {"duration": draft.seconds(20, 60)}


@recipe("sine", "number", weight=1.2)
@recipe("triangle", "number", weight=1.2)
@recipe("pulse-train", "number", weight=1.2)
def wave(draft, slot):
    return _source(draft, slot) | {"period": draft.seconds(20, 60), **draft.maybe(0.2, cycles=3)}


@recipe("prbs", "number", weight=1.2)
def prbs(draft, slot):
    return _source(draft, slot) | {"interval": draft.seconds(5, 10), **draft.maybe(0.5, bits=4)}
