"""The tutorial, as its page has it."""

import re
import shlex

from loopwright.engine import Simulation
from loopwright.plantfile import Plant
from support import ROOT


def test_from_a_csv_to_a_loop_that_passes_in_hil(processes):
    page = (ROOT / "docs/tutorial.md").read_text(encoding="utf-8")
    (text,) = re.findall(r"```yaml\n(.*?)```", page, re.DOTALL)
    (plant := processes.folder / "oven.yaml").write_text(text, encoding="utf-8")
    assert Simulation(Plant(text), "proof").finish().status == "failed"

    said = {}
    for command, target in re.findall(r"^loopwright (.*?)(?: > (\S+))?$", page, re.MULTILINE):
        verb, *arguments = shlex.split(command)
        done = processes.run(verb, *arguments)
        assert done.returncode == 0, done.out + done.log()
        said[verb] = done.out
        if target:
            (processes.folder / target).write_text(done.out, encoding="utf-8")
        if verb == "tune":
            plant.write_text(
                re.sub(r"blocks:.*?(?=models:)", done.out, text, flags=re.DOTALL), encoding="utf-8"
            )
    assert "warning" not in said["check"]
    assert "scenario proof: passed" in said["hil"]
