"""Each example's rig through the real drivers. The run goes on until the answer comes, however late."""

import shutil
import time

import pytest

from support import ROOT, read_csv, until


@pytest.mark.parametrize(
    ("name", "speed", "loop", "output", "tag", "answered"),
    [
        ("gas-absorber", 25, "AIC1", 40, "FT1", lambda flow: abs(flow - 0.8) < 0.02),
        # With the feed left alone, the ore's pulses take it no higher than 200.
        ("regrind-mill", 600, "AIC1", 2000, "AT1", lambda surface: surface > 210),
        # Under its loop it stays above 67, and with the valve left alone it runs hot.
        ("batch-reactor", 25, "TIC1", 100, "TT1", lambda temperature: temperature < 66),
    ],
    ids=lambda one: one if isinstance(one, str) else "",
)
def test_an_operators_move_reaches_the_plant_and_its_answer_comes_back(
    processes, name, speed, loop, output, tag, answered
):
    rig = (ROOT / f"config/{name}.yaml").read_text(encoding="utf-8").split("\nscenarios:")[0]
    # A reading that is merely late must not trip anything.
    rig = rig.replace("type: analog-in", "type: analog-in\n    stale_after: 1d")
    scenario = f"{{duration: 30d, events: [{{at: 0s, set: {{{loop}.mode: manual, {loop}.out: {output}}}}}]}}"
    path, rows = processes.folder / "plant.yaml", processes.folder / "run.csv"
    path.write_text(f"{rig}\nscenarios: {{s: {scenario}}}\n", encoding="utf-8")
    shutil.copy(ROOT / "config/batch_reactor.py", processes.folder)
    process = processes.start("hil", path, "--scenario", "s", "--speed", speed, "--csv", rows)

    def has_answered():
        assert process.poll() is None, process.log()
        time.sleep(0.2)  # the file is read whole each time
        return any(row[tag] and answered(float(row[tag])) for row in read_csv(rows))

    until(has_answered, patience=90)
    process.terminate()
    assert process.wait(60) == 0, process.log()
