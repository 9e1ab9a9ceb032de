import json

import jsonschema
import pytest
from ruamel.yaml import YAML

from loopwright.engine import Simulation
from loopwright.plantfile import PlantFileError, load
from loopwright.plantfile.schema import json_schema
from support import ROOT, Bench, text_of

PEAK = (ROOT / "config/peak.py").read_text(encoding="utf-8")


def plant_naming(folder, kind):
    path = folder / "plant.yaml"
    blocks = f"blocks: {{v: {{type: value, value: 3}}, b: {{type: '{kind}', of: v.out, decay: 1/s}}}}"
    path.write_text(text_of(blocks, "scenarios: {s: {duration: 1s, show: [b.out]}}"), encoding="utf-8")
    return path


def test_the_example_can_be_copied_out_with_its_code_and_run_from_anywhere(processes):
    assert processes.run("init", "own-block", "mine").returncode == 0
    done = processes.run("sim", "mine/own-block.yaml", "--json")
    assert json.loads(done.out)["scenarios"]["surge"]["status"] == "passed"
    jsonschema.validate(YAML(typ="safe").load(processes.folder / "mine/own-block.yaml"), json_schema())


def test_an_edited_file_is_loaded_afresh(tmp_path):
    for factor in (1, 2):
        (tmp_path / "peak.py").write_text(
            PEAK.replace("give(self.peak", f"give({factor} * self.peak"), encoding="utf-8"
        )
        assert Simulation(load(plant_naming(tmp_path, "peak.py:Peak")), "s").finish().shown == {
            "b.out": 3 * factor
        }


def test_a_module_and_an_entry_point_can_give_the_class(tmp_path, monkeypatch):
    (tmp_path / "site_blocks.py").write_text(PEAK, encoding="utf-8")
    (record := tmp_path / "site_blocks-1.dist-info").mkdir()
    (record / "METADATA").write_text("Name: site-blocks\nVersion: 1\n")
    (record / "entry_points.txt").write_text("[loopwright.blocks]\npeak = site_blocks:Peak\n")
    monkeypatch.syspath_prepend(tmp_path)
    for kind in ("site_blocks:Peak", "peak"):
        assert Simulation(load(plant_naming(tmp_path, kind)), "s").finish().shown == {"b.out": 3}


@pytest.mark.parametrize(
    ("code", "kind", "words"),
    [
        (PEAK, "gone.py:Peak", "gone.py; check the path"),
        (PEAK, "peak.py:Peek", "peak.py has no Block called Peek with a Config; did you mean Peak?"),
        (PEAK, "no_such_package:Peak", "No module named 'no_such_package'"),
        ("x = 1\ndef (", "peak.py:Peak", "SyntaxError at line 2"),
        ("\n\n1 / 0", "peak.py:Peak", "ZeroDivisionError at line 3"),
        ("raise SystemExit(3)", "peak.py:Peak", "SystemExit at line 1"),
    ],
)
def test_code_that_cannot_be_used_is_an_error_with_its_place(tmp_path, code, kind, words):
    (tmp_path / "peak.py").write_text(code, encoding="utf-8")
    with pytest.raises(PlantFileError, match=r"plant\.yaml:4: blocks\.b\.type: ") as caught:
        load(plant_naming(tmp_path, kind))
    assert words in str(caught.value)


@pytest.mark.parametrize(
    ("right", "wrong", "words"),
    [
        ("super().__init__(config, context)", "pass", "must call super().__init__"),
        ('Port("out", "The peak.")', '"out"', "must give Port objects"),
        ("def ports(", "def port(", "NotImplementedError() in ports"),
    ],
)
def test_a_slip_in_the_class_is_named_at_load(tmp_path, right, wrong, words):
    (tmp_path / "peak.py").write_text(PEAK.replace(right, wrong), encoding="utf-8")
    with pytest.raises(PlantFileError) as caught:
        load(plant_naming(tmp_path, "peak.py:Peak"))
    assert words in str(caught.value)


def test_a_result_that_is_no_number_faults_only_its_block(tmp_path):
    (tmp_path / "peak.py").write_text(
        PEAK.replace("self.out.give(self.peak,", "self.out.value, self.out.quality = (None,"),
        encoding="utf-8",
    )
    bench = Bench(
        f"blocks: {{b: {{type: '{tmp_path}/peak.py:Peak', of: PV, decay: 1/s, out: OUT}}, c: {{type: calc, expr: PV}}}}"
    )
    bench.scan(PV=7, times=2)
    assert (bench.written["OUT"], bench["c.out"], list(bench.controller.faulted)) == (5, 7, ["b"])
