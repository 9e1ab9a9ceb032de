import json
import os
import re
import resource
import signal
import socket
import subprocess
import time
from pathlib import Path

from deployed import UNIT, command, settings
from harness import children
from loopwright.storage import directory as state_directory
from loopwright.storage import store
from support import ROOT, need, until

SAFE = [700, 2, False]
HANG = """
import os, time
from loopwright.core import Block, BlockConfig, Port

class Hang(Block):
    Config = BlockConfig

    @classmethod
    def ports(cls, config):
        return [Port("out", "Nothing.")]

    def step(self, tick):
        if os.path.exists("hang"):
            open("hung", "w").close()
            time.sleep(100)
"""


def analyse(folder, text, *arguments):
    need("systemd-analyze")
    (folder / UNIT.name).write_text(text.replace("/opt/loopwright/current/bin/loopwright", "/bin/true"))
    line = ["systemd-analyze", *arguments, folder / UNIT.name]
    done = subprocess.run(line, capture_output=True, text=True, env=os.environ | {"LC_ALL": "C"})
    return done.returncode, done.stdout, [line for line in done.stderr.splitlines() if "loopwright" in line]


def test_systemd_finds_no_fault_in_the_unit_or_in_the_manuals_drop_in_and_would_find_one(tmp_path):
    (drop_in,) = re.findall(r"```ini\n(.*?)```", (ROOT / "docs/deploying.md").read_text(), re.DOTALL)
    assert analyse(tmp_path, UNIT.read_text() + drop_in, "verify") == (0, "", [])
    assert analyse(tmp_path, UNIT.read_text().replace("KillMode=mixed", "KillMode=mixd"), "verify")[2]


def test_the_unit_is_hardened(tmp_path):
    status, report, _ = analyse(tmp_path, UNIT.read_text(), "security", "--offline=true", "--threshold=25")
    assert (status, "Overall exposure level" in report) == (0, True), report


def test_a_hung_scan_starves_the_watchdog_is_made_safe_by_the_file_in_force_and_does_not_restart(instance):
    (instance.file.parent / "hang.py").write_text(HANG)
    text = instance.text.replace("blocks:", "blocks:\n  stuck: {type: 'hang.py:Hang'}")
    instance.edit(text)
    instance.start()
    manager, pid, folder = instance.manager, instance.process.pid, instance.processes.folder
    assert manager.heard[:2] == ["READY=1", "STATUS=running test"]
    assert "Seccomp:\t2" in Path(f"/proc/{pid}/status").read_text()
    if os.geteuid() == 0 or resource.getrlimit(resource.RLIMIT_RTPRIO)[0] >= 40:
        assert os.sched_getparam(pid).sched_priority == 40
    (child,) = children(pid)
    assert not re.search(b"NOTIFY_SOCKET|WATCHDOG_", Path(f"/proc/{child}/environ").read_bytes())

    text = text.replace(
        "FAN: {holding: 1, safe: 2}", "FAN: {holding: 1, safe: 2}\n      NEW: {holding: 5, safe: 9}"
    )
    instance.edit(text)
    assert "added devices.rack.outputs.NEW" in instance.run_here("ExecReload").stdout
    assert instance.set(NEW=77)["ok"]
    until(lambda: (instance.peer.holding(5), *instance.outputs[1:]) == (77, 123, True))
    instance.file.write_text("devices: [half edited")

    (folder / "hang").touch()
    until((folder / "hung").exists)
    feeds = manager.heard.count("WATCHDOG=1")
    assert feeds
    os.kill(child, signal.SIGKILL)
    time.sleep(0.3)  # six feeds' worth; a slow machine can only pass
    assert manager.heard.count("WATCHDOG=1") == feeds
    resource.prlimit(pid, resource.RLIMIT_CORE, (0, 0))
    instance.process.send_signal(signal.SIGABRT)
    assert instance.process.wait(30) == -signal.SIGABRT
    assert re.search(r'hang.py", line \d+ in step', instance.process.log())
    assert instance.outputs[1:] == [123, True]

    after = instance.execute("ExecStopPost")
    assert (after.wait(60), instance.outputs, instance.peer.holding(5)) == (0, SAFE, 9), after.log()
    assert store.find(instance.state, "test").left_safe

    assert [str(instance.run_here("ExecStart").exit_code)] == settings(
        "RestartPreventExitStatus", instance.unit
    )
    instance.peer.client.write_single_register(1, 55)
    assert (instance.run_here("ExecStopPost").exit_code, instance.peer.holding(1)) == (0, 55)
    instance.peer.client.write_single_register(1, 2)

    (folder / "hang").unlink()
    instance.edit(text)
    instance.start()
    until(lambda: {"PUMP.safe", "FAN.safe"} <= instance.alarms())
    assert (instance.get("TIC1.mode"), instance.outputs) == (["manual"], SAFE)
    instance.stop()
    assert manager.heard[-3:-1] == ["STOPPING=1", "STATUS=stopping on SIGTERM"]
    assert int(manager.heard[-1].removeprefix("EXTEND_TIMEOUT_USEC=")) > 1e6  # its safe_timeout
    instance.peer.client.write_single_coil(0, True)
    assert (instance.run_here("ExecStopPost").exit_code, instance.outputs) == (0, SAFE)


def test_safe_after_a_kill_keeps_what_a_trip_demands_and_never_upsets_another_runtime(instance):
    instance.edit(
        instance.text.replace(
            "outputs: {PUMP: off}}", "priority: 1, outputs: {PUMP: off, FAN: 800}}"
        ).replace(
            "interlocks:", "interlocks:\n  lesser: {when: danger.out, priority: 0, outputs: {FAN: 400}}"
        )
    )
    instance.start()
    until(lambda: instance.pump)
    refused = instance.run_here("ExecStopPost")
    assert (refused.exit_code, refused.stdout, instance.pump) == (1, "", True)
    assert f"another runtime (process {instance.process.pid})" in refused.stderr
    assert instance.set(danger_value=True)["stored"]
    until(lambda: "STATUS=running test; tripped: lesser, trip" in instance.manager.heard)
    until(lambda: len(store.peek(instance.state)[":outputs"]["tripped"].get("FAN", ())) == 2)
    instance.kill()

    kept = instance.state / "last-run.json"
    whole = kept.read_text()
    newer = json.dumps(json.loads(whole) | {"format": 2})
    for content in (whole, whole[:-9], newer, whole.replace("safe: 7", "safe: 6"), "[]"):
        kept.write_text(content)
        instance.peer.client.write_multiple_registers(0, [1, 1])
        done = instance.run_here("ExecStopPost")
        assert (done.exit_code, instance.outputs) == (0, [700, 800, False])
        assert ("going by" in done.stderr) == (content != whole)
    kept.write_text(whole)
    store.mark_restored(instance.state)
    assert (instance.run_here("ExecStopPost").exit_code, instance.outputs) == (0, SAFE)
    instance.peer.client.write_single_coil(0, True)
    assert (command("safe", instance.file, "--state", instance.state).exit_code, instance.outputs) == (
        0,
        SAFE,
    )


def test_a_stop_keeps_a_trip_from_before_the_first_scan_and_safe_revives_none_that_was_reset(instance):
    text = instance.text.replace("outputs: {PUMP: off}", "outputs: {FAN: 800}")
    instance.edit(text)
    instance.start()
    assert instance.set(danger_value=True)["stored"]
    instance.stop()

    with socket.create_server(("127.0.0.1", 0)) as silent:  # the first scan waits for it
        link = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        device = f"slow: {{type: modbus, link: '{link}', inputs: {{X: {{input: 0}}}}}}"
        instance.edit(text.replace("devices:", f"devices:\n  {device}"))
        instance.process = instance.execute("ExecStart")
        silent.settimeout(60)
        with silent.accept()[0]:
            instance.stop()
    assert instance.outputs == [700, 800, False]

    instance.edit(text)
    instance.start()
    assert instance.set(danger_value=False)["stored"]
    (blocked := instance.state / "blocked").symlink_to("nowhere/journal")
    blocked.replace(journal := instance.state / "store.db-journal")  # so that nothing more is stored
    assert instance.ask("reset", name="trip")["ok"]
    instance.process.terminate()
    instance.process.wait(60)
    journal.unlink(missing_ok=True)
    assert store.peek(instance.state)[":outputs"]["tripped"] == {"FAN": ["trip"]}
    assert (instance.run_here("ExecStopPost").exit_code, instance.outputs) == (0, SAFE)


def test_a_service_under_another_name_than_its_plants_is_refused(instance, monkeypatch):
    instance.file.write_text(instance.file.read_text().replace("name: test", "name: other"))
    monkeypatch.setenv("NOTIFY_SOCKET", instance.manager.address)
    done = command("run", instance.file, "--state", instance.state, "--duration", "1ms")
    assert (done.exit_code, "has the name other, and its service test" in done.stderr) == (2, True)


def test_a_run_by_hand_cannot_share_the_services_devices(instance, monkeypatch):
    spare = "spare: {type: modbus, link: 'tcp://127.0.0.1:5020', inputs: {X: {input: 0}}}"
    instance.edit(instance.text.replace("devices:", f"devices:\n  {spare}"))
    monkeypatch.setenv("XDG_STATE_HOME", str(instance.root / "var/lib"))  # as the installed command does
    with state_directory.hold(instance.state, "test", simulation=False):
        done = command("run", instance.file, "--simulate", "spare", "--duration", "1ms")
    assert (done.exit_code, "another runtime" in done.stderr) == (1, True)


def test_safe_tries_again_after_the_next_stop_if_a_device_was_down(instance):
    instance.edit(instance.text.replace("safe_timeout: 1s", "safe_timeout: 100ms"))
    with state_directory.hold(instance.state, "test", simulation=False):
        pass
    instance.peer.stop()
    failed = instance.run_here("ExecStopPost")
    assert (failed.exit_code, "PUMP was NOT made safe" in failed.stderr) == (1, True)
    instance.peer.start()
    instance.edit(instance.text)
    assert (instance.run_here("ExecStopPost").exit_code, instance.outputs) == (0, SAFE)
    assert command("safe", instance.file, "--last-run").exit_code == 2
