"""The real script in a scratch root. Its wheels are thin: each only leads to the sources and packages here."""

import os
import signal
import sqlite3
import subprocess
import sys
import sysconfig
import zipfile
from contextlib import closing
from importlib.metadata import distribution
from importlib.util import find_spec
from pathlib import Path

import pytest

from deployed import UNIT, command
from harness import children
from support import ROOT, need, until

SCRIPT = ROOT / "deploy/install.sh"
NEW_FORMAT = """
from loopwright.storage.store import STORE
STORE.migrations.append("CREATE TABLE later (id INTEGER)")
"""


def wheelhouse(folder, version, code=""):
    folder.mkdir()
    (folder / "pip-0.whl").symlink_to(Path(find_spec("pip").origin).parents[1])
    paths = [*(ROOT / name for name in ("runtime", "drivers", "plant_models")), sysconfig.get_path("purelib")]
    info, points = f"loopwright-{version}.dist-info", distribution("loopwright").read_text("entry_points.txt")
    files = {
        "sources.pth": "".join(f"{path}\n" for path in paths) + "import release\n",  # in each process
        "release.py": f"{code}\nfrom loopwright.cli import main\n",
        f"{info}/METADATA": f"Metadata-Version: 2.1\nName: loopwright\nVersion: {version}\n",
        f"{info}/WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
        f"{info}/entry_points.txt": points.replace("loopwright.cli:main", "release:main"),
        f"{info}/RECORD": "",
    }
    with zipfile.ZipFile(folder / f"loopwright-{version}-py3-none-any.whl", "w") as wheel:
        for name, text in files.items():
            wheel.writestr(name, text)
    return folder


class Pc:
    def __init__(self, root):
        need("systemd-sysusers")
        self.root, self.current = root, root / "opt/loopwright/current"

    def run(self, *arguments, script=SCRIPT):
        line = [script, *arguments, "--root", self.root, "--python", sys.executable]
        return subprocess.run(line, capture_output=True, text=True, start_new_session=True)

    def install(self, version, code=""):
        return self.run("--wheelhouse", wheelhouse(self.root.parent / f"wheels-{version}", version, code))

    def roll_back(self):
        return self.run("rollback", script=self.current / "deploy/install.sh")

    @property
    def version(self):
        (found,) = self.current.glob("lib/*/site-packages/loopwright-*.dist-info")
        return found.stem.partition("-")[2]

    @property
    def releases(self):
        return sorted(self.root.glob("opt/loopwright/releases/*"))


def test_install_upgrade_and_rollback_keep_the_state_and_never_touch_a_running_plant(instance):
    pc, text = Pc(instance.root), instance.text
    instance.file.unlink()
    done = pc.install("1.0")
    assert (done.returncode, pc.version) == (0, "1.0"), done.stderr
    assert (pc.root / "etc/systemd/system" / UNIT.name).read_text() == UNIT.read_text()
    spared = "do shift; my ($rule) = keys %{$nrconf{override_rc}}; print grep /$rule/, @ARGV"
    rules, units = pc.root / "etc/needrestart/conf.d/loopwright.conf", ("ssh.service", "loopwright@a.service")
    assert subprocess.check_output(["perl", "-e", spared, rules, *units], text=True) == units[1]
    (user,) = (pc.root / "etc/passwd").read_text().splitlines()
    assert (user.split(":")[0], user.split(":")[2] != "0", user.endswith("nologin")) == (
        "loopwright",
        True,
        True,
    )
    assert any(
        one.startswith("dialout:") and one.endswith(":loopwright")
        for one in (pc.root / "etc/group").read_text().split()
    )
    assert "no earlier release" in pc.roll_back().stderr
    (first,) = pc.releases

    instance.edit(text)
    instance.start()
    assert instance.set(TIC1_sp=42)["stored"]
    instance.edit(text.replace("kp: 0.5", "kp: fast"))
    refused = pc.install("1.1")
    assert (refused.returncode, pc.releases, pc.version) == (1, [first], "1.0")
    assert "test.yaml:18: blocks.TIC1.kp" in refused.stderr

    instance.edit(text)
    done = pc.install("2.0", NEW_FORMAT)
    assert (done.returncode, pc.version) == (0, "2.0"), done.stderr
    assert "systemctl restart loopwright@test" in done.stdout
    (child,) = children(instance.process.pid)
    assert Path(f"/proc/{child}/cmdline").read_text().startswith(f"{first}/bin/python")
    alone = os.environ | {"TMPDIR": str(pc.root)}  # where other tests' simulations are not found
    line = [pc.root / "usr/local/bin/loopwright", "get", "TIC1.sp"]
    found = subprocess.run(line, capture_output=True, text=True, env=alone)
    assert ("42" in found.stdout, instance.process.poll(), instance.pump) == (True, None, True), found.stderr

    instance.stop()
    instance.start()
    assert instance.get("TIC1.sp") == [42]
    instance.stop()
    with closing(sqlite3.connect(instance.state / "store.db")) as store:
        assert store.execute("PRAGMA user_version").fetchone() == (2,)
    refused = pc.roll_back()
    assert (refused.returncode, "has format 2" in refused.stderr, pc.version) == (1, True, "2.0")
    (advice,) = (line.split() for line in refused.stderr.splitlines() if "loopwright restore" in line)
    assert command(*advice[1:]).exit_code == 0
    done = pc.roll_back()
    assert (done.returncode, pc.version) == (0, "1.0"), done.stderr
    with closing(sqlite3.connect(instance.state / "store.db")) as store:
        assert store.execute("SELECT json ->> '$.kept.sp' FROM records WHERE name = 'TIC1'").fetchone() == (
            42,
        )


def test_an_upgrade_that_is_killed_changes_nothing_and_the_next_clears_away_only_what_is_not_needed(tmp_path):
    pc = Pc(tmp_path / "root")
    releases = pc.root / "opt/loopwright/releases"
    for name, previous in zip("abcde", " abcd", strict=True):
        (releases / name / "bin").mkdir(parents=True)
        (releases / name / "previous").symlink_to(f"../{previous}")
    pc.current.symlink_to("releases/e")
    wheels = wheelhouse(tmp_path / "wheels", "3.0")

    def install_with_a_pip_that(does):
        (wheels / "pip-0.whl").unlink()
        with zipfile.ZipFile(wheels / "pip-0.whl", "w") as pip:
            pip.writestr("pip/__main__.py", f"import os; {does}")
        return pc.run("--wheelhouse", wheels)

    with subprocess.Popen([releases / "a/bin/python"], executable="cat", stdin=subprocess.PIPE) as running:
        until(lambda: "a/bin" in Path(f"/proc/{running.pid}/cmdline").read_text())
        killed = install_with_a_pip_that("os.killpg(0, 9)")
        assert (killed.returncode, pc.current.resolve().name, len(pc.releases)) == (-signal.SIGKILL, "e", 6)
        failed = install_with_a_pip_that("exit(1)")
    assert (failed.returncode, "nothing was changed" in failed.stderr) == (1, True)
    assert (pc.current.resolve().name, [one.name for one in pc.releases]) == ("e", ["a", "c", "d", "e"])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["upgrade"], "unexpected upgrade"),
        (["--wheelhouse", "nowhere"], "make wheelhouse"),
        (["--wheelhouse", ""], "--wheelhouse needs a value"),
        (["--python", "false"], "needs Python 3.11"),
    ],
)
def test_bad_input_is_refused_before_anything_is_made(tmp_path, arguments, words):
    line = [SCRIPT, "--root", tmp_path / "root", "--python", sys.executable, *arguments]
    done = subprocess.run(line, capture_output=True, text=True, cwd=tmp_path)
    assert (done.returncode, words in done.stderr, os.listdir(tmp_path)) == (2, True, [])


def test_the_script_passes_shellcheck():
    need("shellcheck")
    done = subprocess.run(["shellcheck", SCRIPT], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, "")
