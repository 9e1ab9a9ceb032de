import json
import os
import shutil
import socket

import pytest

from deployed import command
from loopwright.cli.pc_checks import disk, period, ports, system
from loopwright.plantfile.sections import Records
from support import plant_of, text_of

GOVERNOR = "sys/devices/system/cpu/cpu%d/cpufreq/scaling_governor"
SOURCE = "sys/devices/system/clocksource/clocksource0/current_clocksource"
DEVICE = (
    "devices: {d: {type: modbus, link: '%s', inputs: {T: {input: 0}}, outputs: {V: {holding: 0, safe: 0}}}}"
)


def lay(root, files):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text + "\n")
    return root


def faults(findings):
    findings = list(findings)
    assert findings
    assert all((one.status == "ok") == (one.remedy is None) for one in findings)
    return "\n".join(f"{one.status}: {one.message}; {one.remedy}" for one in findings if one.remedy)


@pytest.mark.parametrize(
    ("check", "files", "words"),
    [
        (system.kernel, {"proc/sys/kernel/version": "#1 SMP PREEMPT_RT Debian 6.1.76-1"}, ""),
        (system.kernel, {"sys/kernel/realtime": "1"}, ""),
        (system.kernel, {"proc/sys/kernel/version": "#1 SMP PREEMPT_DYNAMIC Debian"}, "not a real-time"),
        (system.kernel, {"sys/kernel/realtime": "1", "proc/cpuinfo": "flags : fpu hypervisor"}, "virtual"),
        (system.governor, {}, ""),
        (system.governor, {GOVERNOR % 0: "performance"}, ""),
        (system.governor, {GOVERNOR % 0: "performance", GOVERNOR % 11: "powersave"}, "powersave slows"),
        (lambda root: system.clock(root, 1e-9, True), {SOURCE: "tsc"}, ""),
        (lambda root: system.clock(root, 1e-9, None), {SOURCE: "hpet"}, "hpet, is slow"),
        (lambda root: system.clock(root, 0.004, True), {SOURCE: "tsc"}, "every 4 ms"),
        (lambda root: system.clock(root, 1e-9, False), {SOURCE: "tsc"}, "set-ntp"),
    ],
)
def test_the_kernels_settings_are_judged(tmp_path, check, files, words):
    found = faults(check(lay(tmp_path, files)))
    assert (bool(found), words in found) == (bool(words), True), found


def test_serial_ports_are_judged(tmp_path, monkeypatch):
    def found(path):
        return faults(ports.serial(tmp_path, plant_of(DEVICE % f"rtu://{path}")))

    assert faults(ports.serial(tmp_path, None)) == ""
    assert found("/dev/ttyUSB0").startswith("problem: /dev/ttyUSB0: No such file")
    lay(tmp_path, {"dev/serial/by-id/plain": ""})
    assert "not a serial port" in found("/dev/serial/by-id/plain")
    for name in ("ttyUSB0", "serial/by-id/usb-FTDI"):
        (tmp_path / "dev" / name).symlink_to(os.devnull)
    assert found("/dev/serial/by-id/usb-FTDI") == ""
    assert "write /dev/serial/by-id/usb-FTDI in the link" in found("/dev/ttyUSB0")
    lay(tmp_path, {"sys/bus/usb-serial/devices/null/latency_timer": "16"})
    assert "up to 16 ms" in faults(ports.serial(tmp_path, None))
    monkeypatch.setattr(os, "access", lambda path, mode: False)  # root is refused nothing
    assert "problem: this user may not use" in found("/dev/serial/by-id/usb-FTDI")


def test_the_disk_is_judged_by_its_kind_its_room_and_its_speed(tmp_path, monkeypatch):
    def found(kind, free, **records):
        place = str(tmp_path / "my state").replace(" ", r"\040")
        lay(tmp_path, {"proc/mounts": f"a {place} {kind} rw 0 0\nb / ext4 rw 0 0\nc {place}x tmpfs rw 0 0"})
        monkeypatch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=free))
        return faults(list(disk.disk(tmp_path, tmp_path / "my state/new", Records(**records)))[:-1])

    usage = shutil.disk_usage(tmp_path)
    (tmp_path / "my state").mkdir()
    assert found("ext4", 2e9) == found("ext4", 1e9, history_size="100MB") == ""
    assert found("ext4", 1e9).startswith("warning")
    assert found("ext4", 1e7).startswith("problem")
    assert "a power cut" in found("tmpfs", 2e9)
    assert "network" in found("nfs4", 2e9)
    assert (faults([disk.judge_write(0.01)]), "900.0 ms" in faults([disk.judge_write(0.9)])) == ("", True)
    assert os.listdir(tmp_path / "my state") == []


@pytest.mark.parametrize(
    ("late", "solve", "shortest"), [(40, 0, 0.001), (400, 100, 0.001), (400, 101, 0.002), (9e3, 2e3, 0.05)]
)
def test_the_shortest_period_leaves_half_of_itself_for_the_inputs(late, solve, shortest):
    measured = period.Measured({"max": late}, solve, None, 10)
    assert measured.shortest_period == shortest
    found = faults(period.judge(measured, plant_of(tasks="{main: {period: 2ms}}")))
    assert found.startswith("problem") == (shortest > 0.002)


def test_doctor_measures_reports_every_check_and_opens_no_link(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as device:
        file = tmp_path / "plant.yaml"
        file.write_text(text_of(DEVICE % f"tcp://127.0.0.1:{device.getsockname()[1]}"))
        done = command("doctor", file, "--duration", "20ms", "--json")
        device.setblocking(False)
        with pytest.raises(BlockingIOError):
            device.accept()
    report = json.loads(done.stdout)
    checks = {"kernel", "priority", "memory", "governor", "clock", "serial", "disk", "period"}
    assert ({one["check"] for one in report["findings"]}, done.exit_code) == (
        checks,
        0 if report["ok"] else 1,
    )
    assert (
        report["shortest_period"] * 1e6
        > report["late_us"]["max"] + report["solve_us"]
        > report["solve_us"]
        > 0
    )
    assert (os.sched_getscheduler(0), os.listdir(tmp_path)) == (os.SCHED_OTHER, ["plant.yaml"])

    file.write_text(text_of(DEVICE % f"rtu://{tmp_path}/unplugged"))
    done = command("doctor", file, "--duration", "1ms")
    assert (done.exit_code, "remedy: plug the adapter in" in done.stdout) == (1, True)
    assert "the shortest that it holds is" in command("doctor", "--duration", "1ms").stdout
