import re

import pytest

from loopwright.plantfile import Plant
from loopwright.plantfile.services import Outline, services_for
from loopwright.processes.edits import refusal_of
from support import RACK, ROOT, errors_of, pid, plant_of, text_of

LOOP = f"blocks: {{L: {pid()}}}"
URL = "broker: 'mqtt://127.0.0.1'"


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("broker: 'mqtt://me:hunter2@127.0.0.1'", "must hold no user or password"),
        ("broker: 'mqtt://127.0.0.1?password=hunter2'", "no broker's URL"),
        ("broker: 'mqtt://127.0.0.1:70000'", "no broker's URL"),
        (f"{URL}, username: me, password: hunter2", "did you mean password_file?"),
        (f"{URL}, username: me, password_env: hunter2", "name of an environment variable"),
        (f"{URL}, password_env: SECRET", "needs a username"),
        (f"{URL}, tls: {{ca: a.pem}}", "write mqtts://"),
        (f"{URL}, writable: [L.spp]", "did you mean L.sp?"),
        (f"{URL}, writable: [L.sp], cyclic: [L.mode]", "add it to writable"),
        (f"{URL}, writable: [L.pv]", "cannot be set"),
        (f"{URL}, writable: [PV]", "belongs to the plant"),
        (f"{URL}, writable: ['L.*']", "spelt out"),
        (f"{URL}, publish: ['M*']", "no signal matches"),
        (f"{URL}, deadband: -1", "negative"),
        (f"{URL}, deadband: {{PV3: 1}}", "unknown signal"),
    ],
)
def test_a_mistake_in_the_service_is_named_and_no_secret_repeated(keys, words):
    (error,) = errors_of(text_of(RACK, LOOP, f"services: {{mqtt: {{{keys}}}}}"))
    assert words in error.message
    assert "hunter2" not in error.message


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("inputs: {A: {topic: a}}", "stale_after is missing"),
        ("stale_after: 5s, inputs: {A: {}}", "give it a topic"),
        ("stale_after: 5s, inputs: {A: {topic: a/+}}", "wildcard"),
        ("stale_after: 5s, node: up, inputs: {A: {signal: a/b}}", "is no name"),
        ("stale_after: 5s, node: up, inputs: {A: {topic: a}}", "a device of its own"),
        (
            "stale_after: 5s, inputs: {A: {topic: a, field: x}, B: {topic: a, field: x.y}}",
            "one inside the other",
        ),
    ],
)
def test_a_mistake_in_the_device_is_named(keys, words):
    (error,) = errors_of(text_of(f"devices: {{d: {{type: mqtt, {URL}, {keys}}}}}"))
    assert words in error.message


def test_a_plant_does_not_start_without_its_secrets(tmp_path):
    plant = plant_of(
        f"devices: {{d: {{type: mqtt, {URL}, username: me, password_file: hunter2, stale_after: 5s, inputs: {{A: {{topic: a}}}}}}}}",
        f"services: {{mqtt: {{{URL}, username: me, password_env: NOT_SET}}}}",
    )
    assert refusal_of(plant, False, {}, tmp_path).splitlines() == [
        "services.mqtt: the variable NOT_SET holds no password; put it there",
        "devices.d: password_file cannot be read: No such file or directory",
    ]
    assert services_for(plant.services, True, {}) == {}
    assert "hunter2" not in refusal_of(
        plant, True, {"mqtt": {"broker": "mqtt://me:hunter2@127.0.0.1"}}, tmp_path
    )
    for url, user in (("mqtt://127.0.0.1:1883", "me"), ("mqtt://127.0.0.1:1884", None)):
        assert services_for(plant.services, True, {"mqtt": {"broker": url}})["mqtt"].config.username == user


def test_only_a_simulation_publishes_the_signals_of_its_models():
    plant = plant_of(
        RACK,
        LOOP,
        "models: {m: {type: constant, value: 1, ports: {out: PV}}}",
        f"services: {{mqtt: {{{URL}, publish: ['PV*', m.out, L.kp], writable: [L.sp], deadband: {{PV2: 2, 'P*': 1}}}}}}",
    )
    config, outline = plant.services["mqtt"].config, Outline(plant.wire(), plant.files)
    real = {"PV": 1, "PV2": 2, "L.kp": 0, "L.sp": 0}
    assert config.published(outline, simulated=False) == real
    assert config.published(outline, simulated=True) == real | {"m.out": 0}


@pytest.mark.parametrize(
    "text",
    re.findall(r"```yaml\n(.*?)```", (ROOT / "docs/mqtt.md").read_text(encoding="utf-8"), re.DOTALL),
    ids=lambda text: "",
)
def test_the_examples_in_the_manual_load(text):
    rack = RACK.replace("PV2", "FT1").replace("PV", "TT1").replace("OUT", "HV1")
    parts = [text.replace("devices:\n", rack + "\n", 1) if "devices:\n" in text else rack + text]
    parts += [] if "blocks:" in text else [f"blocks: {{TIC1: {pid(pv='TT1', out='HV1')}}}"]
    assert Plant(text_of(*parts)).warnings == []
