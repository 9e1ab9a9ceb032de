"""Profiles, links and instruments in `check`."""

import pytest

from loopwright.plantfile import PlantFileError, load
from support import ROOT, errors_of, plant_of, text_of

TCP = "link: 'tcp://127.0.0.1:5020'"
AXIS = "range: [0, 10], steps_per_unit: 100, speed: 1/s, safe: 0"
TAGS = {
    "analog-in": "inputs: {X: {channel: 1}}",
    "analog-out": "outputs: {X: {channel: 1, range: [0, 1], safe: 0}}",
    "stepper": f"outputs: {{X: {{{AXIS}}}}}",
    "weightometer": "inputs: {X: {range: [0, 9]}}",
    "level-probe": "empty: 5, full: 1, inputs: {X: {}}",
}
SHIPPED = sorted((ROOT / "drivers/loopwright_drivers/profiles").glob("*/*.yaml"))


@pytest.mark.parametrize("path", SHIPPED, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_every_shipped_profile_loads_and_is_in_the_manual(path):
    kind = path.parent.name
    assert (
        plant_of(f"devices: {{d: {{type: {kind}, profile: {path.stem}, {TCP}, {TAGS[kind]}}}}}").warnings
        == []
    )
    assert f"`{path.stem}`" in (ROOT / "docs/instruments.md").read_text(encoding="utf-8")


def test_a_users_profile_is_found_beside_the_plant_file_and_its_errors_name_its_own_lines(tmp_path):
    devices = "".join(
        f"\n  d{n}: {{type: level-probe, profile: mine.yaml, {TCP}, {TAGS['level-probe'].replace('X', f'X{n}')}}}"
        for n in (1, 2)
    )
    (tmp_path / "plant.yaml").write_text(text_of("devices:" + devices))
    (tmp_path / "mine.yaml").write_text(
        "type: level-probe\r\nvalue: {holding: 7, scale: 0.001}\r\n", encoding="utf-16"
    )
    assert load(tmp_path / "plant.yaml").layout.devices["d1"].config.profile.value.holding == 7
    (tmp_path / "mine.yaml").write_text(
        "type: level-probe\nvalue: {holding: 7}\nstatus: {input: 1, badd: 1}\n"
    )
    with pytest.raises(PlantFileError) as caught:
        load(tmp_path / "plant.yaml")
    assert str(caught.value) == f"{tmp_path}/mine.yaml:3: status.badd: unknown key; did you mean bad?"


@pytest.mark.parametrize(
    ("kind", "keys", "words"),
    [
        ("analog-in", "profile: waveshare, inputs: {X: {channel: 1}}", "did you mean waveshare-8ch?"),
        (
            "analog-in",
            f"profile: '{ROOT}/drivers/loopwright_drivers/profiles/stepper/generic.yaml', inputs: {{X: {{channel: 1}}}}",
            "is for stepper",
        ),
        ("analog-in", "profile: waveshare-8ch, inputs: {X: {channel: 9}}", "channels 1 to 8"),
        ("analog-in", "profile: wago-750, inputs: {X: {channel: 1, signal: V}}", "has no V"),
        ("analog-in", "inputs: {X: {channel: 1, signal: V, span: [0, 24]}}", "covers only -10 to 10 V"),
        (
            "analog-in",
            "inputs: {X: {channel: 1, table: [[4, 0], [12, 9], [20, 5]]}}",
            "rise or fall all the way",
        ),
        ("analog-out", "profile: waveshare-8ch, watchdog: 5s, " + TAGS["analog-out"], "has no watchdog"),
        ("analog-out", "watchdog: 2s, " + TAGS["analog-out"], "give at least 3s"),
        ("analog-out", "profile: wago-750, watchdog: 3.04s, " + TAGS["analog-out"], "the nearest is 3s"),
        (
            "analog-out",
            "outputs: {X: {channel: 1, range: [0, 1], safe: 0}, Y: {channel: 1, range: [0, 1], safe: 0}}",
            "Y overlaps X",
        ),
        ("stepper", TAGS["stepper"].replace("1/s", "1000/s"), "the drive takes 1 to 65535"),
        ("stepper", TAGS["stepper"].replace("safe: 0", "safe: 11"), "give 0 to 10"),
        ("weightometer", "inputs: {X: {}}", "needs its full scale"),
        ("level-probe", "empty: 1, full: 5, inputs: {X: {}}", "swap them"),
    ],
)
def test_a_mistake_in_an_instrument_gives_one_error(kind, keys, words):
    (error,) = errors_of(
        text_of(f"devices: {{d: {{type: {kind}, {TCP}, {keys}}}}}", "alarms: {a: {when: X > 1 or d.online}}")
    )
    assert words in error.message


def line(*links, poll="1s", keys=""):
    bodies = (
        f"  d{n}: {{type: modbus, link: '{link}', poll: {poll}, {keys} inputs: {{X{n}: {{input: 0}}}}}}"
        for n, link in enumerate(links)
    )
    return "\n".join(["devices:", *bodies])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (line("rtu://dev/ttyUSB0"), "rtu:///dev/ttyUSB0"),
        (line("rtu:///dev/ttyUSB0?bau=9600"), "did you mean baud?"),
        (line("rtu:///dev/ttyUSB0?parity=even"), "N, E or O"),
        (line("rtu:///dev/ttyUSB0", keys="unit_id: 0,"), "broadcast"),
        (line("rtu:///dev/ttyUSB0", "rtu:///dev/ttyUSB0?baud=19200"), "give both the same link"),
        (
            line("tcp://127.0.0.1")
            + "\nscenarios: {s: {duration: 1s, events: [{at: 0s, fault: {X0: {stiction: 1}}}]}}",
            "it can have noise",
        ),
        (
            line("tcp://127.0.0.1")
            + "\nscenarios: {s: {duration: 1s, events: [{at: 0s, fault: {X00: {noise: 1}}}]}}",
            "did you mean X0?",
        ),
    ],
)
def test_a_mistake_in_a_link_or_a_fault_gives_one_error(text, words):
    (error,) = errors_of(text_of(text))
    assert words in error.message


def test_the_load_on_a_serial_line_is_estimated_and_too_much_gets_a_warning():
    links = ["rtu:///dev/ttyUSB0?baud=9600&parity=E"] * 4
    one_read = (8 + 7 + 3.5) * 11 / 9600 + 0.005  # both frames, a silence, and the device's turnaround
    easy, crowded = plant_of(line(*links)), plant_of(line(*links, poll="100ms"))
    assert (easy.line_of["d0"].load, easy.warnings) == (pytest.approx(4 * one_read), [])
    assert (
        "the polls cannot fit on /dev/ttyUSB0: they need about 105% of its time"
        in crowded.warnings[0].message
    )
