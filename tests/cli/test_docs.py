import re
import runpy

import pytest

from loopwright.engine import Simulation
from loopwright.plantfile import Plant
from support import ROOT, text_of

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def examples(page, language):
    return re.findall(
        rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(encoding="utf-8"), re.DOTALL
    )


def test_the_reference_is_up_to_date():
    generate = runpy.run_path(str(ROOT / "docs/generate_reference.py"))["reference"]
    assert (ROOT / "docs/reference.md").read_text(encoding="utf-8") == generate(), "run make docs"


@pytest.mark.parametrize("code", examples("extending.md", "python"), ids=lambda code: "")
def test_the_python_examples_run(code, tmp_path):
    assert "assert " in code
    (tmp_path / "example.py").write_text(code, encoding="utf-8")
    runpy.run_path(str(tmp_path / "example.py"))


@pytest.mark.parametrize(
    "text", examples("devices.md", "yaml") + examples("instruments.md", "yaml"), ids=lambda text: ""
)
def test_the_device_examples_load(text):
    assert Plant(text_of(text)).layout.devices


@pytest.mark.parametrize(
    "text", examples("laws.md", "yaml") + examples("blocks.md", "yaml"), ids=lambda text: ""
)
def test_the_block_examples_hold_the_heater_at_its_set_point(text):
    models = "models: {m: {type: transfer-function, gain: 0.8, lags: [40s], delay: 8s, ports: {in: HV1, out: TT1}}, f: {type: constant, value: 1, ports: {out: FT1}}}"
    scenario = "scenarios: {s: {duration: 10min, expect: [{after: 9min, always: abs(TT1 - 50) < 0.1}]}}"
    assert Simulation(Plant(text_of(text, models, scenario)), "s").finish().status == "passed"


def test_the_supervision_example_loads():
    rack = "devices: {d: {type: modbus, link: 'tcp://127.0.0.1:1', inputs: {TT1: {input: 0}, FT1: {input: 1}}, outputs: {HV1: {holding: 0, safe: 0}, PUMP: {coil: 0, safe: off}}}}"
    assert Plant(text_of(rack, *examples("supervision.md", "yaml"))).warnings == []


def test_the_modbus_server_example_fits_the_heater():
    heater = (ROOT / "config/heater.yaml").read_text(encoding="utf-8").split("scenarios:")[0]
    assert Plant(heater + examples("modbus-server.md", "yaml")[0]).services["modbus"].config.map


def test_the_scenario_example_passes_on_the_heater():
    heater = (ROOT / "config/heater.yaml").read_text(encoding="utf-8").split("scenarios:")[0]
    assert (
        Simulation(Plant(heater + examples("plant-file.md", "yaml")[0]), "step").finish().status == "passed"
    )


def test_every_link_leads_to_a_file():
    links = [
        (page, link)
        for page in PAGES
        for link in re.findall(r"\]\(([^)#]+)", page.read_text(encoding="utf-8"))
    ]
    assert links
    assert [link for page, link in links if not (page.parent / link).exists()] == []
