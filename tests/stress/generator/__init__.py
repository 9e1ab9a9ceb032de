"""Small random plants, each a pure function of its seed.

A plant grows backwards from its outputs: `wiring` asks for a number or a switch, and a recipe makes a block
that gives one and asks in turn for what it reads. To add a block type, write one `@recipe` in `loops`,
`numbers` or `switches`. To add a device type, write one `@device_recipe` in `devices`.
"""

import json

from loopwright.plantfile.plant import Plant
from loopwright.simulation.stress.saving import plant_text
from stress.generator import loops, numbers, switches  # noqa: F401 (they register their recipes)
from stress.generator.devices import choose_devices
from stress.generator.draft import Draft
from stress.generator.habits import choose_habits
from stress.generator.scenarios import write_scenarios
from stress.generator.supervision import add_alarms, add_interlocks
from stress.generator.wiring import add_driven_outputs, add_watched_blocks

RESTART_POLICIES = {"commanded": 3, "resume": 2}
_TASKS = (
    ({"main": 1}, 70),
    ({"main": 0.5}, 6),
    ({"main": 0.25, "slow": 1}, 3),
    ({"main": 1, "slow": 2}, 7),
    ({"main": 1, "slow": 5}, 12),
    ({"main": 1, "slow": 2.5}, 2),
)


def _mix_restart_policies(draft, devices):
    outputs = [keys for device in devices for keys in device.keys.get("outputs", {}).values()]
    for keys in (*outputs, *draft.blocks.values()):
        keys.update(draft.maybe(0.25, restart=draft.weighted(RESTART_POLICIES.items())))


def generated_document(seed):
    draft = Draft(seed)
    draft.tasks = draft.weighted(_TASKS)
    choose_devices(draft)
    add_driven_outputs(draft)
    add_interlocks(draft)
    add_watched_blocks(draft)
    add_alarms(draft)
    devices = [device for device in draft.devices if device.tags]
    sections = {
        "devices": {device.name: device.keys for device in devices},
        "blocks": draft.blocks,
        "interlocks": draft.interlocks,
        "alarms": draft.alarms,
        "models": draft.models,
        "habits": choose_habits(draft, devices),
        "scenarios": write_scenarios(draft),
    }
    document = {
        "version": 1,
        "name": f"generated-{seed}",
        "restart": draft.weighted(RESTART_POLICIES.items()),
        **draft.maybe(0.15, safe_timeout=draft.seconds(5, 10)),
        **draft.maybe(0.15, records={"fresh_for": draft.seconds(5, 15, 120)}),
        **draft.header,
        "tasks": {name: {"period": f"{period:g}s"} for name, period in draft.tasks.items()},
        **{name: section for name, section in sections.items() if section},
    }
    if draft.maybe(0.2, mixed=True):
        _mix_restart_policies(draft, devices)
    return json.loads(json.dumps(document))  # so that no two places share one list or mapping


def generated_text(seed):
    """As YAML for a person to read."""
    lines = plant_text(generated_document(seed), "").splitlines(keepends=True)
    return "".join(line for line in lines if not line.startswith("#"))


def generated_plant(seed):
    document = generated_document(seed)
    return Plant(json.dumps(document), f"generated-{seed}.yaml", document=document)
