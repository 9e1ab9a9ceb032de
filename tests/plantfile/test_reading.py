"""Files as people save them, and files beyond reason."""

import codecs

import jsonschema
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from ruamel.yaml import YAML

from loopwright.plantfile import Plant, PlantFileError, load
from loopwright.plantfile.schema import json_schema
from support import ROOT, errors_of, plant_of, text_of

HEATER = (ROOT / "config/heater.yaml").read_text(encoding="utf-8").replace("degC", "°C")
WINDOWS = HEATER.replace("\n", "\r\n")
SAVED = {
    "utf-8": HEATER.encode(),
    "utf-8 with a mark": WINDOWS.encode("utf-8-sig"),
    "utf-16": WINDOWS.encode("utf-16"),
    "utf-16 big-endian": codecs.BOM_UTF16_BE + WINDOWS.encode("utf-16-be"),
    "utf-16 with no mark": WINDOWS.encode("utf-16-le"),
    "utf-32": WINDOWS.encode("utf-32"),
    "cp1252": WINDOWS.encode("cp1252"),
    "old Mac": HEATER.replace("\n", "\r").encode(),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_file_loads_the_same_however_it_was_saved(form, tmp_path):
    path = tmp_path / "plant.yaml"
    path.write_bytes(SAVED[form])
    plant = load(path)
    assert plant.source.text == HEATER
    assert plant.layout.signals["TT1"].port.unit == "°C"


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "starts with version: 1"),
        (b"- a list\n", "starts with version: 1"),
        (b"a: \x81\x8d", "save it as UTF-8"),
        (b"abc: \x00\x01", "control character"),
        (b"a: 1\n---\nb: 2\n", "second document"),
        (b"a: !!python/object/apply:os.getcwd []\n", "is not allowed"),
        (b"a: &a [*a]\n", "no finished &a"),
        (b"a: {b: 1\nc: 2\n", "close the bracket"),
        (b"%YAML 1.9\n---\na: 1\n", "not YAML"),
        (b"x:\n" + b"- 1\n" * 2_000_000, "limit of 1,000,000 lines"),
        (b"a: &a " + b"x" * 4000 + b"\nb: [" + b"*a, " * 5000 + b"]", "aliases expand"),
        (b"#" * 9_000_000, "limit of 8 MiB"),
        (b"a: " + b"x" * 200_000, "limit of 100,000 characters"),
        (b"a: " + b"[" * 50_000, "limit of 32"),
        (
            b"a0: &a0 []\n" + b"".join(b"a%d: &a%d [*a%d]\n" % (n + 1, n + 1, n) for n in range(99)),
            "limit of 32",
        ),
        (
            b"a0: &a0 []\n"
            + b"".join(b"a%d: &a%d [%s]\n" % (n + 1, n + 1, b"*a%d," % n * 9) for n in range(20)),
            "aliases expand",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_no_plant_file_is_refused_with_the_reason(content, words, tmp_path):
    path = tmp_path / "plant.yaml"
    path.write_bytes(content)
    with pytest.raises(PlantFileError, match=words) as caught:
        load(path)
    assert caught.value.problems[0].line >= 1


def test_a_missing_file_or_a_folder_is_named(tmp_path):
    with pytest.raises(PlantFileError, match="did you mean the example heater"):
        load("heatr")
    with pytest.raises(PlantFileError, match="Is a directory"):
        load(tmp_path)


@pytest.mark.parametrize("directive", ["", "%YAML 1.1\n---\n"])
def test_scalars_are_yaml_1_2(directive):
    plant = Plant(
        directive
        + text_of("blocks: {a: {type: value, value: 1e-3, label: no}, b: {type: value, value: 010}}")
    )
    a, b = (plant.layout.entries[name].config for name in "ab")
    assert (a.value, a.label, b.value) == (0.001, "no", 10)


def test_a_merge_key_shares_settings_and_the_entry_own_keys_win():
    plant = plant_of("blocks:\n  a: &base {type: value, value: 1, unit: m}\n  b: {value: 2, <<: *base}")
    assert (plant.layout.entries["b"].config.value, plant.layout.entries["b"].config.unit) == (2, "m")


def test_an_unquoted_comma_in_a_flow_mapping_is_explained():
    errors = errors_of(text_of("blocks: {a: {type: calc, expr: max(1, 2)}}"))
    assert all("quote" in error.message for error in errors)


def test_control_characters_in_a_key_do_not_reach_the_terminal():
    (error,) = errors_of(text_of('"\\e[2J": 1'))
    assert "\x1b" not in str(error)


@settings(max_examples=300)
@given(
    st.lists(
        st.sampled_from(
            [*"[]{}:,-?&*!|>'\"%@#\n\t ", "a", "<<", ": ", "\\U", "0x_", "1e9", "---", "\x85", "ffffffff"]
        )
    )
)
def test_no_text_gives_a_traceback(pieces):
    assert errors_of("".join(pieces))


def test_the_schema_accepts_the_examples_and_rejects_mistakes():
    schema = json_schema()
    jsonschema.Draft202012Validator.check_schema(schema)
    validator, yaml = jsonschema.Draft202012Validator(schema), YAML(typ="safe")
    for path in (ROOT / "config").glob("*.yaml"):
        validator.validate(yaml.load(path))
    for old, new in [
        ("kp:", "kpp:"),
        ("ti: 30s", "ti: 30"),
        (", safe: 0", ""),
        ("type: pid", "type: x"),
        ("for:", "four:"),
    ]:
        assert not validator.is_valid(yaml.load(HEATER.replace(old, new))), old
