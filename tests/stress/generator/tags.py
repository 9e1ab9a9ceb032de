"""New inputs and outputs, and the models that give each input its value."""

from stress.generator.devices import place
from stress.generator.draft import Output, Signal, Span, tidy

_OFF_TO_ON = Span(0, 1)
_REACH = 0.7
"""The share of a measurement's span that its output can move it through."""


def new_output(draft, span):
    if span is None:
        tag = Output(draft.name("DO"), None, safe=draft.weighted([(False, 16), (True, 3), ("hold", 1)]))
    else:
        safe = draft.weighted([(span.low, 13), (span.high, 3), (span.at(0.3), 3), ("hold", 1)])
        tag = Output(draft.name("AO"), span, safe=safe)
    place(draft, "switch_output" if span is None else "number_output", tag)
    return tag


def _new_input(draft, span, model):
    tag = Signal(draft.name("DI" if span is None else "AI"), span)
    place(draft, "switch_input" if span is None else "number_input", tag)
    draft.models[f"{tag.name}_model"] = model(tag.name)
    draft.inputs.append(tag)
    return tag


def free_switch(draft, usual):
    """A contact that the scenario opens and closes."""
    tag = _new_input(draft, None, lambda name: {"type": "constant", "value": usual, "ports": {"out": name}})
    tag.usual, tag.handle = usual, f"{tag.name}_model.value"
    draft.set_now_and_then(tag.handle, not usual, usual)
    return tag


def free_number(draft, span):
    """A reading that the scenario moves, in steps or through a lag."""
    usual = span.at(draft.pick(0.4, 0.5, 0.6))
    if draft.chance(0.7):
        model, handle = {"type": "constant", "value": usual}, "value"
    else:
        rest = {"in": usual, "out": usual}
        model, handle = {"type": "transfer-function", "gain": 1, "lags": ["3s"], "rest": rest}, "in"
    tag = _new_input(draft, span, lambda name: model | {"ports": {"out": name}})
    tag.usual, tag.handle = usual, f"{tag.name}_model.{handle}"
    zero = max(span.low, 0)
    draft.set_now_and_then(tag.handle, draft.pick(zero, zero, span.at(0.2), span.at(0.8)), usual)
    return tag


def response(draft, span, output_span, rises):
    """A transfer function from an output to a measurement."""
    gain = _REACH * span.width / (output_span or _OFF_TO_ON).width
    return {"gain": tidy(gain if rises else -gain), "lags": [draft.seconds(5, 10, 20)]}


def measurement_of(draft, output, span, rises=True):
    """A reading that follows the output, so that a loop on it is closed."""
    model = {"type": "transfer-function", **response(draft, span, output.span, rises)}
    rest = {"in": (output.span or _OFF_TO_ON).low, "out": span.at(0.15 if rises else 0.85)}
    if draft.chance(0.1):  # a vessel, which stays within its span for as long as a scenario lasts
        model |= {"lags": [], "integrator": True, "per": "10min"}
        rest = {"in": (output.span or _OFF_TO_ON).at(0.5), "out": span.at(0.5)}
    tag = _new_input(
        draft, span, lambda name: model | {"rest": rest, "ports": {"in": output.name, "out": name}}
    )
    draft.offset_now_and_then(tag.name, span.part(draft.pick(-0.12, 0.12)))
    return tag


def run_feedback(draft, output, recovery):
    """A condition that holds while the machine runs: a contact, or a flow. Now and then the machine fails."""
    if draft.chance(0.6):
        span, port, key, healthy = None, "closed", "healthy", 1
        model = {
            "type": "equations",
            "inputs": {"coil": 0, key: 1},
            "outputs": {port: "coil * healthy > 0.5"},
        }
        ports = {"coil": output.name}
    else:
        span, port, key, healthy = Span(0, 100), "out", "gain", 80
        model = {"type": "transfer-function", key: healthy, "lags": [draft.seconds(0.5, 1, 2)]}
        ports = {"in": output.name}
    tag = _new_input(draft, span, lambda name: model | {"ports": ports | {port: name}})
    handle = f"{tag.name}_model.{key}"
    draft.now_and_then({"set": {handle: 0}}, {"set": {handle: healthy}}, recovery)
    return f"{tag.name} > 40" if span else tag.name
