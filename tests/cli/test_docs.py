import re
import runpy
import shlex
from collections import Counter

import pytest
from typer.main import get_command

from loopwright.cli.app import app
from loopwright.engine import Simulation
from loopwright.plantfile import Plant
from support import ROOT, read_csv, text_of

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def examples(page, language):
    return re.findall(
        rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(encoding="utf-8"), re.DOTALL
    )


def test_the_reference_is_up_to_date():
    generate = runpy.run_path(str(ROOT / "docs/generate_reference.py"))["reference"]
    assert (ROOT / "docs/reference.md").read_text(encoding="utf-8") == generate(), "run make docs"


def test_the_manual_prints_the_tables_that_the_engine_executes():
    generate = runpy.run_path(str(ROOT / "docs/generate_tables.py"))["page"]
    page = (ROOT / "docs/outputs.md").read_text(encoding="utf-8")
    assert (page, "| 1 | Trip |" in page, "| Loss |" in page) == (generate(), True, True), "run make docs"


def test_in_the_outputs_example_only_the_thermostat_resumes():
    rest = """
    models: {m: {type: constant, value: 22, ports: {out: TT1}}}
    scenarios:
      s:
        duration: 1min
        events: [{at: 10s, power_cycle: {rack: 10s}}]
        expect: [{after: 5s, before: 9s, always: actual(PUMP)}, {after: 30s, always: actual(COOL) and not actual(PUMP)}]
    """
    assert Simulation(Plant(text_of(*examples("outputs.md", "yaml"), rest)), "s").finish().status == "passed"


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


def test_the_device_of_ones_own_works_through_its_real_driver(processes):
    assert processes.run("init", "own-device", "mine").returncode == 0
    played = ("--scenario", "warm-up", "--speed", 10, "--duration", "3s", "--csv", "hil.csv")
    done = processes.run("hil", "mine/own-device.yaml", *played)
    assert done.returncode == 0, done.log()
    temperatures = [float(row["TT1"]) for row in read_csv(processes.folder / "hil.csv") if row["TT1"]]
    assert (temperatures[0], temperatures[-1] > 21) == (20, True)


def commands_in(page):
    """Each line of a shell example that runs loopwright, as its words."""
    blocks = re.findall(r"```sh\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)
    lines = (line for block in blocks for line in block.splitlines() if line.startswith("loopwright "))
    return [shlex.split(line, comments=True)[1:] for line in lines]


def test_every_command_and_option_in_an_example_exists():
    lines = [words for page in PAGES for words in commands_in(page)]
    assert lines
    for words in lines:
        command, rest = get_command(app), iter(words)
        while hasattr(command, "commands") and not (word := next(rest)).startswith("--"):
            command = command.commands[word]
        known = {"--help", *(option for one in command.params for option in one.opts)}
        assert {word for word in words if word.startswith("--")} <= known, words


def test_the_readme_takes_a_newcomer_as_far_as_the_plant(processes):
    said = {}
    for verb, *arguments in commands_in(ROOT / "README.md"):
        if verb in ("init", "check", "sim", "hil"):
            done = processes.run(verb, *arguments, *["--duration", "1s"] * (verb == "hil"))
            assert done.returncode == 0, done.out + done.log()
            said[verb] = done.out
    assert "scenario step: passed" in said["sim"]
    assert "safe values written" in said["hil"]


def anchors(page):
    """As GitHub makes them: a heading that comes again is numbered."""
    text = re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    titles = re.findall(r"^#+ (.*)$", text, re.MULTILINE)
    counts = Counter(re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles)
    return {f"{slug}-{index}" if index else slug for slug, count in counts.items() for index in range(count)}


def test_every_link_leads_to_a_file_and_to_its_heading():
    links = [
        (page, page.parent / path if path else page, anchor)
        for page in PAGES
        for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8"))
    ]
    assert links
    assert [link for link in links if not link[1].exists()] == []
    assert [
        (page, target, anchor) for page, target, anchor in links if anchor and anchor not in anchors(target)
    ] == []


def test_the_readme_leads_to_every_page():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    assert [page.name for page in (ROOT / "docs").glob("*.md") if f"(docs/{page.name}" not in readme] == []
