"""Random habits for the emulated devices, within what the plant's own settings allow for."""

from stress.generator.draft import tidy


def _device_habits(draft, device, devices):
    neighbours = [one for one in devices if one.keys.get("link") == device.keys["link"]]
    habits = {}
    if draft.chance(0.2):
        # One round of the link, at three requests for each tag, must leave every tag on it fresh.
        requests = 3 * sum(len(one.tags) for one in neighbours)
        longest = min(0.8 * device.timeout, min(one.stale_after - one.poll for one in neighbours) / requests)
        if not any("watchdog" in one.keys for one in neighbours):
            habits["answers_after"] = f"{round(1000 * longest * draft.pick(0.2, 0.5, 1))}ms"
    outputs = device.keys.get("outputs", {})
    if outputs and device.type_name != "stepper":
        late = tidy((device.stale_after - device.poll) * draft.pick(0.2, 0.5, 0.7))
        habits |= draft.maybe(0.2, shows_after=f"{late}s")
        if any("write" not in keys or "readback" not in keys for keys in device.tags.values()):
            habits |= draft.maybe(
                0.35, fails_safe_after=f"{tidy(device.stale_after + draft.pick(1, 5, 20))}s"
            )
    return habits


def _output_habits(draft, output, keys, fails_safe):
    habits, span = {}, output.span
    if "bit" not in keys:
        habits |= draft.maybe(0.7 if "readback" in keys else 0.03, readback=False)
    if fails_safe and (output.safe == "hold" or draft.chance(0.2)):
        habits["fails_to"] = span.low if span else False
    if span:
        habits |= draft.maybe(0.15, rounds_to=span.part(draft.pick(0.01, 0.05, 0.1)))
        needed = [value for value in (output.safe, *output.trip_values) if value != "hold"]
        limits = [min([span.at(0.1), *needed]), max([span.at(draft.pick(0.6, 0.75)), *needed])]
        habits |= draft.weighted([({}, 16), ({"clamps_to": limits}, 2), ({"refuses_outside": limits}, 1)])
    return habits


def choose_habits(draft, devices):
    habits = {}
    for device in devices:
        if device.has_habits:
            own = habits[device.name] = _device_habits(draft, device, devices)
            for output in draft.outputs:
                if output.name in device.tags and device.type_name != "stepper":
                    keys = device.tags[output.name]
                    habits[output.name] = _output_habits(draft, output, keys, "fails_safe_after" in own)
    return {name: given for name, given in habits.items() if given}
