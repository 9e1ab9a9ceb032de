"""Each mistake gets its line, its cause and a remedy, and no mistake hides or invents another."""

import copy
import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from ruamel.yaml import YAML

from loopwright.engine.scan.controller import Controller
from loopwright.plantfile import Plant, PlantFileError
from support import RACK, ROOT, errors_of, pid, plant_of, text_of

HEATER = (ROOT / "config/heater.yaml").read_text(encoding="utf-8")
HV1 = '      HV1: {holding: 0, type: uint16, raw: [0, 4095], range: [0, 100], unit: "%", safe: 0}\n'
MARGIN = "  margin: {type: calc, expr: 90 - TT1, unit: degC}\n"

# The text to replace, its replacement (the last line of which is at fault), and words of the message.
MISTAKES = [
    ("    kp: 2 ", "    kp: 2\n    tdd: 4s ", "unknown key; did you mean td?"),
    ("    pv: TT1", "    pv: TT2", "unknown signal TT2; did you mean TT1?"),
    ("    pv: TT1", "    pv: tt1", "did you mean TT1?"),
    ("    pv: TT1", "    pv: margin", "did you mean margin.out?"),
    ("    pv: TT1", "    pv: margin.ot", "did you mean margin.out?"),
    ("    out: HV1", "    out: FT1", "FT1 is a device input"),
    ("    out: HV1", "    out: margin", "margin is not a tag, but one of the blocks"),
    ("    type: pid", "    type: pdi", "did you mean pid?"),
    ("    mode: auto", "    mode: Auto", "did you mean auto?"),
    ("    mode: auto", "    mode: cascade", "cascade needs a wired set point"),
    ("    kp: 2 ", "    kp: .nan ", "nan is not a finite number"),
    ("    kp: 2 ", "    kp: -.inf ", "not a finite number"),
    ("    kp: 2 ", "    kp: true ", "expected a number, found true"),
    ("    kp: 2 ", "    kp: 2,5 ", "write it as in 1.5"),
    ("    kp: 2 ", "    kp: -2 ", "cannot be negative"),
    ("    ti: 30s", "    ti: 30", "has no unit; write 30s"),
    ("    ti: 30s", "    ti: 30m", "is not a duration"),
    ("    ti: 30s", "    ti: 0s", "leave it out"),
    ("    ti: 30s", "    ti: 1e999s", "too long"),
    ("    ti: 30s", "    ti: 30s\n    rate_limit: 5", "as in 2/s or 5/min"),
    ("    ti: 30s", "    ti: 30s\n    ti: 40s", "duplicate name ti, first given on line"),
    ("    ti: 30s", "    ti: 30s\n    task: mian", "did you mean main?"),
    ("    ti: 30s", "    ti: 30s\n    initial: 120", "120 is outside 0 to 100"),
    ("    sp: 50", "    sp: 250", "250 is outside 0 to 200"),
    ("    limits: [0, 100]", "    limits: [100, 0]", "reversed; put the lower first: [0, 100]"),
    ("    limits: [0, 100]", "    limits: [200, 300]", "no room within the range of HV1"),
    ("  main: {period: 100ms}", "  main: {period: 100us}", "shortest period is 1ms"),
    ("    timeout: 200ms", "    stale_after: 50ms", "turn bad between polls"),
    ("    link: tcp://127.0.0.1:5020", "    link: 127.0.0.1:5020", "write tcp://HOST"),
    ("    link: tcp://127.0.0.1:5020", "    link: tcp://127.0.1:5020", "not a Modbus link"),
    ("    unit_id: 1", "    unit_id: 256", "give 0 to 255"),
    (HV1, HV1.replace(", safe: 0", ""), "safe is missing"),
    (HV1, HV1.replace("safe: 0", "safe: 101"), "give 0 to 100"),
    (HV1, HV1.replace("safe: 0", "safe: null"), "expected a number, found nothing"),
    (HV1, HV1.replace("holding", "input"), "read-only"),
    (HV1, HV1.replace("4095", "70000"), "holds only 0 to 65535"),
    (HV1, HV1.replace("holding: 0", "ref: 1"), "give the wire address"),
    (HV1, HV1.replace("holding: 0", "holding: 0, coil: 0"), "exactly one address"),
    (HV1, HV1.replace('"%"', "%"), "put quotes around"),
    (HV1, HV1 + "      HV2: {ref: 40001, bit: 3, safe: false}\n", "HV2 overlaps HV1 at holding 0"),
    (HV1, HV1 + "      TT1: {holding: 1, safe: 0}\n", "duplicate name TT1"),
    (MARGIN, MARGIN + "  other: {type: value, value: 1, out: HV1}\n", "two writers: TIC1 writes it already"),
    (MARGIN, "  FT-101: {type: value, value: 1}\n", "label takes any text"),
    (MARGIN, "  not: {type: value, value: 1}\n", "reserved word"),
    (MARGIN, "  v: {type: value, value: 11, limits: [0, 10]}\n", "give 0 to 10"),
    (
        MARGIN,
        "  margin: {type: calc, expr: margin.out + 1}\n",
        "cycle margin -> margin; break it with previous(margin.out)",
    ),
    (MARGIN, "  margin: {type: calc, expr: TIC1.mode + 1}\n", "is a word, not a number"),
    (MARGIN, '  margin: {type: calc, expr: TIC1.mode == "atuo"}\n', "did you mean auto?"),
    (MARGIN, "  margin: {type: calc, expr: TIC1.limits}\n", "not a single number"),
    (MARGIN, "  margin:\n", "expected a mapping, found nothing"),
    (MARGIN, "\tmargin: 1\n", "indent with spaces"),
    ("    outputs: {HV1: 0}", "    outputs: {HV2: 0}", "did you mean HV1?"),
    ("    outputs: {HV1: 0}", "    outputs: {TT1: 0}", "not an output tag"),
    ("    outputs: {HV1: 0}", "    outputs: {HV1: -1}", "outside the range of HV1"),
    (
        "    outputs: {HV1: 0}",
        "    outputs: {HV1: 0}\n  other: {when: FT1 < 1, outputs: {HV1: 9}}",
        "overheat drives HV1 to 0",
    ),
    ("    lags: [40s]", "    lags: 40s", "put it in [...]"),
    ("    lags: [40s]", "    leads: [40s]", "add a lag"),
    ("    delay: 8s", "    delay: 2d", "limit of 1,000,000 scans"),
    ("    ports: {in: HV1, out: TT1}", "    ports: {inn: HV1, out: TT1}", "did you mean in?"),
    ("    ports: {in: HV1, out: TT1}", "    ports: {in: HV2, out: TT1}", "did you mean HV1?"),
    ("12.5, ports: {out: FT1}}", "12.5, ports: {out: TT1}}", "two writers"),
    ("{at: 30s, set: {TIC1.sp: 60}}", "{at: 30s, set: {TIC1.spp: 60}}", "did you mean TIC1.sp?"),
    ("{at: 30s, set: {TIC1.sp: 60}}", "{at: 30s, set: {TIC1.ti: 60}}", "has no unit"),
    ("{at: 30s, set: {TIC1.sp: 60}}", "{at: 30s, set: {TIC1.sp: .nan}}", "not a finite number"),
    ("{at: 30s, set: {TIC1.sp: 60}}", "{at: 30s, set: {TIC1.pv: 60}}", "cannot be set"),
    ("{at: 30s, set: {TIC1.sp: 60}}", "{at: 30s, set: {tank.in: 60}}", "tank.in follows HV1"),
    ("{at: 30s, set: {TIC1.sp: 60}}", "{at: 30s, reset: overhaet}", "did you mean overheat?"),
    ("{at: 30s, set: {TIC1.sp: 60}}", "{at: 1h, set: {TIC1.sp: 60}}", "the last scan is at 5min"),
    ("{after: 4min, always: abs(TT1 - 60) < 0.5}", "{after: 6min, always: TT1 > 0}", "over by then"),
    ("{after: 4min, always: abs(TT1 - 60) < 0.5}", "{after: 4min}", "give one of always"),
    ("{after: 4min, always: abs(TT1 - 60) < 0.5}", "{always: TT9 > 0}", "did you mean TT1?"),
    ("    ti: 30s", "    ti:", "it has no value"),
    ("    kp: 2 ", "    Kp: 2 ", "did you mean kp?"),
    ("    kp: 2 ", "    kp:2 ", "a space after each key"),
    ("    kp: 2 ", "\xa0\xa0\xa0\xa0kp: 2 ", "non-breaking space"),
    ("    sp: 50", "    sp: 50,5", "write a number as in 1.5"),
    ("    unit_id: 1", "    slave: 1", "did you mean unit_id?"),
    ("blocks:", "block:", "did you mean blocks?"),
    ("    when: TT1 > 90", "    when: TT1 > 90 or 80", "'80' is a number, not a condition"),
    ("{after: 4min, always: abs(TT1 - 60) < 0.5}", "{always: abs(TT1 - 60)}", "not a condition"),
    ("    outputs: {HV1: 0}", "    outputs: {HV1:0}", "put a space after the colon"),
    (
        "    ports: {in: HV1, out: TT1}",
        "    ports: {in: HV1, out: TT_1}",
        "unknown tag TT_1; did you mean TT1?",
    ),
    ("version: 1", "version: 2", "reads version 1 files"),
    ("name: heater", "name: ../heater", "cannot be used as a name"),
]


@pytest.mark.parametrize(("old", "new", "words"), MISTAKES, ids=[words for *_, words in MISTAKES])
def test_one_mistake_gives_one_error_on_its_line(old, new, words):
    start = HEATER.index(old)
    errors = errors_of(HEATER.replace(old, new, 1))
    assert [error.line for error in errors] == [(HEATER[:start] + new.rstrip("\n")).count("\n") + 1], errors
    assert words in errors[0].message
    assert str(errors[0]).startswith(f"test.yaml:{errors[0].line}: ")


def test_every_error_is_reported_at_once():
    text = text_of("""
        devices:
          rack:
            type: modbus
            link: tcp://127.0.0.1:5020
            timeout: 200                                                    # !
            inputs:
              TT1: {input: 0, colour: red}                                  # !
            outputs:
              A: {holding: 0, type: float32, safe: 0}
              B: {holding: 1, range: [9, 1], safe: 0}                       # ! !
              C: {holding: 2}                                               # !
        blocks:
          one: {type: pid, pv: TT2, out: C, kp: .nan, action: reverse}      # ! !
          two: {type: pid, pv: x.out, out: C, kp: 1}                        # ! !
          x: {type: calc, expr: two.out + one.out + C * 0}                  # !
          TT1: {type: value, value: 1}                                      # !
          x: {type: value, value: 1}                                        # !
        extras: 1                                                           # !
        """)
    expected = [number for number, line in enumerate(text.splitlines(), 1) for _ in range(line.count("!"))]
    lines = [error.line for error in errors_of(text)]
    cycle = next(error for error in errors_of(text) if "cycle" in error.message)
    assert "two" in cycle.message
    lines[lines.index(cycle.line)] = 18  # a cycle may be reported at either of its blocks
    assert sorted(lines) == expected


@pytest.mark.parametrize(
    ("edits", "words"),
    [
        ({", safe: 0}\n": "}\n      HV2: {holding: 0, safe: 0}\n"}, ["safe is missing", "HV2 overlaps HV1"]),
        (
            {'[0, 100], unit: "%", safe: 0}\n': "[100, 0], safe: 0}\n      HV2: {holding: 0, safe: 0}\n"},
            ["reversed", "overlaps"],
        ),
        ({'unit: "%", safe: 0': 'units: "%", safe: 150'}, ["did you mean unit?", "give 0 to 100"]),
        ({"kp: 2": "kp: -2", "sp: 50": "sp: 500"}, ["outside 0 to 200", "negative"]),
        ({"action: reverse": "", "mode: auto": "mode: cascade"}, ["action is missing", "wired set point"]),
    ],
)
def test_one_mistake_in_an_entry_does_not_hide_another(edits, words):
    text = HEATER
    for old, new in edits.items():
        text = text.replace(old, new, 1)
    assert [next(word for word in words if word in error.message) for error in errors_of(text)] == words


def test_a_cycle_through_tags_and_interlocks_is_named_and_previous_breaks_it():
    blocks = "blocks:\n  a: {type: calc, expr: %s + 1, out: X}\n  b: {type: calc, expr: X, out: Y}"
    (error,) = errors_of(text_of(blocks % "Y"))
    assert set(error.message.split("wiring cycle ")[1].split(";")[0].split(" -> ")) == {"a", "X", "b", "Y"}
    assert plant_of(blocks % "previous(Y)").order == ["a", "X", "b", "Y"]


def test_a_long_chain_needs_no_recursion():
    chain = [f"  b{n}: {{type: calc, expr: b{n + 1}.out + 1}}" for n in range(1500)]
    controller = Controller(plant_of("\n".join(["blocks:", *chain, "  b1500: {type: value, value: 0}"])))
    controller.start()
    controller.scan("main", 0)
    assert controller.read("b0.out")[0] == 1500


def test_with_several_tasks_a_loop_must_name_its_own():
    (error,) = errors_of(text_of(RACK, f"blocks: {{L: {pid()}}}", tasks="{a: {period: 1s}, b: {period: 5s}}"))
    assert "add task: a or b" in error.message


def test_a_misspelt_output_is_an_error_and_not_an_ideal_tag():
    (error,) = errors_of(text_of(RACK, f"blocks: {{L: {pid(out='OUTT')}}}"))
    assert "did you mean OUT?" in error.message


def test_devices_that_share_a_unit_cannot_share_a_register():
    device = "{type: modbus, link: 'tcp://127.0.0.1:5020', unit_id: %d, outputs: {%s: {coil: 0, safe: off}}}"
    plant_of(RACK + "  other: " + device % (2, "FAN"))
    assert "FAN overlaps PUMP" in errors_of(text_of(RACK + "  other: " + device % (1, "FAN")))[0].message


@pytest.mark.parametrize(
    ("body", "tasks", "words"),
    [
        ("", "{main: {period: 60s}}", "add a task of 2s or faster"),
        (
            f"blocks: {{L: {pid(out=None)}, c: {{type: calc, expr: 2 * L.out, out: OUT}}}}",
            None,
            "c breaks back-calculation to L.out",
        ),
        (
            f"blocks: {{A: {pid(out=None)}, c: {{type: calc, expr: 2 * A.out}}, "
            f"B: {pid(sp='c.out', mode='cascade')}}}",
            None,
            "c breaks back-calculation to A.out",
        ),
        (
            f"blocks: {{L: {pid(sp='AUX')}, v: {{type: value, value: 1}}}}",
            None,
            "in auto the loop ignores AUX",
        ),
        ("blocks: {v: {type: value, value: 1, out: SPARE}}", None, "no device declares SPARE"),
        (
            "blocks: {c: {type: calc, expr: PV, task: slow}}\ninterlocks: {i: {when: c.out > 1}}",
            "{fast: {period: 1s}, slow: {period: 60s}}",
            "a trip may wait 60s for c",
        ),
    ],
)
def test_legal_but_doubtful_wiring_gets_a_warning(body, tasks, words):
    (warning,) = plant_of(RACK, body, tasks=tasks or "{main: {period: 1s}}").warnings
    assert words in warning.message


def test_an_ideal_tag_is_fine_in_sim_and_an_error_in_run():
    plant = plant_of(
        f"blocks: {{L: {pid()}}}",
        "models: {m: {type: transfer-function, gain: 1, ports: {in: OUT, out: PV}}}",
    )
    assert plant.check_for("sim") == []
    with pytest.raises(PlantFileError, match="no device declares PV"):
        plant.check_for("run")


def places(node, path=()):
    children = node.items() if isinstance(node, dict) else enumerate(node) if isinstance(node, list) else ()
    for key, child in children:
        yield (*path, key)
        yield from places(child, (*path, key))


DOCUMENTS = [YAML(typ="safe").load(path) for path in sorted((ROOT / "config").glob("*.yaml"))]
JUNK = [
    None,
    True,
    -1,
    0,
    1e308,
    10**30,
    "",
    "x",
    "a.b.c",
    "TT1",
    "HV1",
    "TIC1",
    "TIC1.out",
    "TIC1.mode",
    "rack",
    "tank.in",
    "previous(TT1)",
    "1s",
    [],
    [[]],
    [1, 2],
    {},
    {"a": {}},
    {"": 1},
]


@settings(max_examples=300)
@given(st.data())
def test_no_damage_to_a_file_gives_anything_but_a_plant_or_located_errors(data):
    document = copy.deepcopy(data.draw(st.sampled_from(DOCUMENTS)))
    for _ in range(data.draw(st.integers(1, 3))):
        *parents, key = data.draw(st.sampled_from(list(places(document))))
        node = document
        for parent in parents:
            node = node[parent]
        old, junk = node.pop(key), copy.deepcopy(data.draw(st.sampled_from(JUNK)))
        match data.draw(st.sampled_from(["remove", "replace", "replace", "rename"])):
            case "replace":
                node.insert(key, junk) if isinstance(node, list) else node.update({key: junk})
            case "rename" if isinstance(node, dict):
                node[str(junk)] = old
    try:
        problems = Plant(json.dumps(document, indent=1)).warnings
    except PlantFileError as error:
        problems = error.problems
    assert all(problem.line > 0 and "its code failed" not in problem.message for problem in problems)
