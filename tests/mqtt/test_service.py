import contextlib
import json
import math
import os
import signal
import socket
import time
from http.client import HTTPConnection

import pytest
from pyModbusTCP.client import ModbusClient

from harness import children, connect
from loopwright.storage import store
from loopwright.storage.directory import StateError
from support import free_port, text_of, until

ROOT = "loopwright/test"
BLOCKS = """
blocks:
  level: {type: value, value: 10, limits: [0, 100]}
  host: {type: remote, stale_after: 1h}
  spare: {type: value, value: 1}
  L: {type: pid, pv: level.out, sp: 50, action: reverse, kp: 1, limits: [0, 100]}
"""


class Node:
    def __init__(self, processes, name, *parts, command=("run",), **options):
        self.processes, self.name, self.state = processes, name, processes.folder / f"{name}-state"
        self.edit(*parts)
        self.start(command, **options)

    def edit(self, *parts):
        text = text_of(*parts, tasks="{main: {period: 50ms}}").replace("name: test", f"name: {self.name}")
        (self.processes.folder / f"{self.name}.yaml").write_text(text)

    def start(self, command=("run",), **options):
        self.process = self.processes.start(*command, f"{self.name}.yaml", "--state", self.state, **options)

    def ask(self, do, **body):
        client = connect(self.process, self.state)
        assert client is not None, self.process.log()
        with contextlib.closing(client):
            return client.ask({"do": do} | body)

    def set(self, name, value):
        assert self.ask("set", values={name: value})["ok"]

    def get(self, name):
        return self.ask("get", names=[name])["signals"][name]["value"]

    def alarm(self, name):
        return next(
            (one["message"] for one in self.ask("status")["alarms"] if one["name"] == name and one["active"]),
            None,
        )

    def journal(self, words=""):
        try:
            return [event for event in store.events(self.state, 0, float("inf")) if words in event.message]
        except StateError:  # it may be on the broker before it has made its store
            return []

    def stop(self):
        self.process.terminate()
        assert self.process.wait(60) == 0, self.process.log()
        assert "Traceback" not in self.process.log()

    def kill(self):
        for pid in [*children(self.process.pid), self.process.pid]:
            os.kill(pid, signal.SIGKILL)
        self.process.wait()


def service(broker, keys=""):
    return f"services: {{mqtt: {{broker: '{broker}', writable: [L.sp, L.mode, L.kp, level.value, host.in], {keys}}}}}"


def test_signals_go_out_by_exception_and_only_writable_names_come_in(processes, broker):
    watcher = broker.start().client("#")
    watcher.send(f"{ROOT}/set/L.sp", "99", retain=True)
    watcher.send(f"{ROOT}/signal/former", '{"value": 1, "quality": "good", "time": 1}', retain=True)
    keys = service(broker.url, "deadband: {level.out: 2}, refresh: 1h, command_rate: 4/s")
    (processes.folder / "test-state").mkdir()
    (processes.folder / "test-state/mqtt.sent").write_text("99999 1.0")  # as if the journal had been lost
    began, node = time.time(), Node(processes, "test", BLOCKS, keys)
    until(lambda: watcher.status() == "online" and watcher.all("reply"))

    # What was retained before it started
    assert "retained" in watcher.all("reply")[0]["error"]
    until(lambda: node.journal("set L.sp refused: a retained command is ignored"))
    until(lambda: watcher.texts("signal/former")[-1] == "")
    late = broker.client(f"{ROOT}/signal/#", f"{ROOT}/status")
    until(late.status)
    assert [late.last(name) for name in ("L.sp", "L.mode", "L.kp", "host.out", "former")] == [
        (50, "good"),
        ("manual", "good"),
        (1, "good"),
        (None, "bad"),
        None,
    ]
    assert began <= late.all("signal/L.sp")[0]["time"] <= time.time()

    # Commands
    for name, payload in (("L.sp", "60"), ("L.mode", '"auto"'), ("L.kp", "2.5")):
        reply = watcher.order(name, payload)
        assert (reply["name"], reply["ok"], reply["stored"]) == (name, True, True)
    for name, payload, options, words in (
        ("spare.value", "5", {}, "not listed in writable"),
        ("L.sp", "70", {"retain": True}, "retained"),
        ("L.sp", "NaN", {}, "one JSON value"),
        ("L.sp", "null", {}, "one JSON value"),
        ("L.sp", '{"value": 3}', {}, "one JSON value"),
        ("L.mode", "manual", {}, "with its quotes"),
        ("L.sp", "1" * 300, {}, "over 256 bytes"),
        ("L.sp", "1e999", {}, "not a finite number"),
        ("level.value", "101", {}, "outside the limits"),
    ):
        assert words in watcher.order(name, payload, **options)["error"]
    assert [node.get(name) for name in ("L.sp", "L.mode", "L.kp", "spare.out")] == [60, "auto", 2.5, 1]
    assert [event.who for event in node.journal("set L.sp = 60")] == ["mqtt"]

    # The deadband is counted from the last value that was sent
    for value in (11, 11.9, 12.1, 13):
        node.set("level.value", value)
        until(lambda value=value: watcher.last("L.pv") == (value, "good"))
    assert [one["value"] for one in watcher.all("signal/level.out") if one["quality"] == "good"] == [10, 12.1]

    # A host's repeated writes are answered, and only the first is journalled
    assert [watcher.order("host.in", str(value))["stored"] for value in (0, 1, 2)] == [True, False, False]
    until(lambda: watcher.last("host.out") == (2, "good"))
    assert len(node.journal("set host.in")) == 1

    # A reload withdraws what it removes, and makes nothing else look bad
    before = len(watcher.heard)
    node.edit(
        BLOCKS.replace("spare:", "other:").replace("{type: value, value: 1}", "{type: calc, expr: '1'}"), keys
    )
    assert node.ask("reload")["applied"]
    until(lambda: watcher.texts("signal/spare.out")[-1] == "" and watcher.last("other.out") == (1, "good"))
    assert {topic.rpartition("/")[2] for topic, text in watcher.heard[before:] if '"bad"' in text} <= {
        "spare.out",
        "other.out",
    }

    # A flood
    replies, events, began = len(watcher.all("reply")), len(node.journal()), time.monotonic()
    for value in range(200):
        watcher.paho.publish(f"{ROOT}/set/L.sp", str(value))
    until(lambda: len(watcher.all("reply")) == replies + 200)
    taken = [one for one in watcher.all("reply")[replies:] if one["ok"]]
    assert 0 < len(taken) <= 20 + 4 * (time.monotonic() - began)
    assert len(node.journal("too fast")) <= 10 + (time.monotonic() - began)
    applied = [event.changes[0].new for event in node.journal()[events:] if event.changes]
    assert applied == sorted(applied)

    # A frozen control process
    os.kill(node.process.pid, signal.SIGSTOP)
    until(lambda: watcher.status() == "offline" and watcher.last("level.out") == (None, "bad"))
    os.kill(node.process.pid, signal.SIGCONT)
    until(lambda: watcher.status() == "online")
    assert watcher.last("level.out") == (13, "good")

    node.stop()
    until(lambda: any("stopping on SIGTERM" in one["message"] for one in watcher.all("event")))
    assert watcher.all("event")[0]["id"] == 1
    assert (watcher.status(), watcher.last("L.sp")) == ("offline", (None, "bad"))


def test_events_outlast_the_broker_the_service_process_and_the_plant(processes, broker):
    watcher = broker.start().client("#")
    node = Node(processes, "test", BLOCKS, service(broker.url, "protocol: 3.1.1"))
    until(lambda: watcher.status() == "online")
    node.set("L.sp", 1)
    until(lambda: any("L.sp = 1" in one["message"] for one in watcher.all("event")))
    broker.stop()

    assert broker.url in until(lambda: node.alarm("mqtt.failing"))
    node.set("L.sp", 2)
    node.stop()
    node.start()
    node.set("L.sp", 3)
    (services,) = children(node.process.pid)
    os.kill(services, signal.SIGSTOP)  # so that the watcher is there first
    watcher = broker.start().client("#")
    os.kill(services, signal.SIGKILL)
    until(lambda: watcher.status() == "online" and not node.alarm("mqtt.failing"))
    assert watcher.order("L.sp", "4")["ok"]

    journal = [(event.number, event.message) for event in node.journal()]
    until(lambda: any(one["id"] >= journal[-1][0] for one in watcher.all("event")))
    heard = [(one["id"], one["message"]) for one in watcher.all("event")]
    start = journal.index(heard[0])
    assert heard[: len(journal) - start] == journal[start:]
    assert 0 < start < next(index for index, one in enumerate(journal) if "L.sp = 2" in one[1])

    # The same process finds the broker again, and takes commands again
    broker.stop()
    watcher = broker.start().client("#")
    until(lambda: watcher.status() == "online" and watcher.last("L.sp") == (4, "good"))
    assert watcher.order("L.sp", "5")["ok"]


def test_a_cyclic_host_restarts_nothing_even_after_an_outage(processes, broker):
    host = broker.start().client("#")
    keys = f"broker: '{broker.url}', writable: [L.mode, M.start], cyclic: [L.mode]"
    node = Node(processes, "test", BLOCKS + "  M: {type: motor}", f"services: {{mqtt: {{{keys}}}}}")
    until(lambda: host.status() == "online")
    assert "starts nothing" in host.order("L.mode", '"auto"')["error"]
    assert [host.order("L.mode", mode)["ok"] for mode in ('"manual"', '"auto"', '"auto"')] == [True] * 3
    node.set("L.mode", "manual")
    assert "starts nothing" in host.order("L.mode", '"auto"')["error"]
    assert host.order("L.mode", '"manual"')["ok"]

    broker.stop()
    host = broker.start().client("#")
    until(lambda: host.status() == "online")
    assert host.order("L.mode", '"auto"')["ok"], "it is a change from what came on the last connection"

    # A name that is not marked. The writes are sent together, so that the cycle is short on any machine.
    node.set("M.stop", True)
    before = len(host.all("reply"))
    for _ in range(3):
        host.paho.publish(f"{ROOT}/set/M.start", "1")
    until(lambda: len(host.all("reply")) == before + 3)
    assert len(node.journal("set M.start")) == 2
    assert host.order("M.start", "false")["ok"]
    node.stop()


def test_a_start_that_arrives_after_it_expires_is_refused(processes, broker):
    host = broker.start().client("#")
    keys = f"broker: '{broker.url}', writable: [M.start, L.mode], cyclic: [L.mode]"
    node = Node(processes, "test", BLOCKS + "  M: {type: motor}", f"services: {{mqtt: {{{keys}}}}}")
    until(lambda: host.status() == "online")

    def within(seconds, value=True):
        return json.dumps({"value": value, "expires": time.time() + seconds})

    broker.process.send_signal(signal.SIGSTOP)
    host.paho.publish(f"{ROOT}/set/M.start", held_up := within(0.05))
    until(lambda: time.time() > json.loads(held_up)["expires"])
    broker.process.send_signal(signal.SIGCONT)
    assert "it expired" in until(lambda: host.all("reply"))[0]["error"]
    until(lambda: node.journal("set M.start refused: it expired"))
    soon = time.time() + 300
    for payload, words in (
        ({"value": True, "expires": soon * 1000}, "seconds since 1970"),
        ({"value": True, "expires": soon + 3600}, "seconds since 1970"),
        *(({"value": True, "expires": one}, "seconds since 1970") for one in (None, True, "5s", math.nan)),
        ({"value": True, "expiry": soon}, "one JSON value"),
        ({"value": True, "expires": soon, "for": 5}, "one JSON value"),
        ({"value": [True], "expires": soon}, "one JSON value"),
    ):
        assert words in host.order("M.start", json.dumps(payload))["error"]
    assert node.get("M.out") is False
    assert [host.order("M.start", within(300, value))["ok"] for value in (False, True)] == [True, True]
    until(lambda: node.get("M.out"))

    # A cyclic host's decision that came too late is not carried out by its next repeat
    assert host.order("L.mode", within(300, "manual"))["ok"]
    assert "it expired" in host.order("L.mode", within(-60, "auto"))["error"]
    assert "starts nothing" in host.order("L.mode", within(300, "auto"))["error"]


def test_replies_keep_their_order_and_outlast_the_controller(processes, broker):
    host = broker.start().client("#")
    node = Node(processes, "test", BLOCKS, service(broker.url))
    until(lambda: host.status() == "online")
    os.kill(node.process.pid, signal.SIGSTOP)
    host.send(f"{ROOT}/set/L.sp", "1")
    host.send(f"{ROOT}/set/L.sp", "one")
    until(lambda: host.status() == "offline")
    node.process.kill()
    until(lambda: len(host.all("reply")) == 2)
    first, second = host.all("reply")
    assert first["unknown"]
    assert "one JSON value" in second["error"]


def test_a_remote_block_lapses_whichever_way_its_host_wrote(processes, broker):
    host, web, modbus = broker.start().client("#"), free_port(), free_port()
    node = Node(
        processes,
        "test",
        "blocks:" + "".join(f"\n  {name}: {{type: remote, stale_after: 300ms}}" for name in "abc"),
        f"services:\n  mqtt: {{broker: '{broker.url}', writable: [a.in]}}\n  web: {{listen: {web}}}\n"
        f"  modbus: {{listen: {modbus}, map: {{b.in: {{holding: 0, writable: true}}, b.out: {{input: 0}}}}}}",
    )
    until(
        lambda: host.status() == "online" and node.journal("serving unit") and node.journal("operator page")
    )
    master, page = ModbusClient("127.0.0.1", modbus, timeout=30), HTTPConnection("127.0.0.1", web, timeout=30)
    with contextlib.closing(master), contextlib.closing(page):
        for _ in range(4):
            assert host.order("a.in", "5")["ok"]
            assert master.write_single_register(0, 6)
            body = '{"do": "set", "values": {"c.in": 7}}'
            page.request("POST", "/api/commands", body, {"Content-Type": "application/json"})
            assert json.load(page.getresponse())["ok"]
        until(lambda: {event.source for event in node.journal("has not been written")} == {*"abc"})
        until(lambda: master.read_input_registers(0) == [0xFFFF])
    until(lambda: [host.last(f"{name}.out") for name in "abc"] == [(None, "bad")] * 3)
    node.stop()


def test_a_cascade_over_two_nodes_and_tls_sheds_when_the_outer_node_dies(processes, broker):
    secret, folder = "correct-horse-battery", processes.folder
    url = broker.guard("plant", secret, "topic deny +/+/event\ntopic readwrite #")
    (folder / "secret").write_text(secret + "\n")
    way = (
        f"broker: '{url}', username: plant, tls: {{ca: broker.pem, certificate: client.pem, key: client.key}}"
    )
    watcher = broker.start().client("#")
    outer = Node(
        processes,
        "outer",
        "blocks: {T: {type: value, value: 45}, TIC: {type: pid, pv: T.out, sp: 45, mode: auto, initial: 30, action: reverse, kp: 2, limits: [0, 100]}}",
        f"services: {{mqtt: {{{way}, password_env: PLANT_PASSWORD, refresh: 300ms}}}}",
        env=os.environ | {"PLANT_PASSWORD": secret},
    )
    inner = Node(
        processes,
        "inner",
        f"devices: {{up: {{type: mqtt, {way}, password_file: secret, node: outer, stale_after: 1h, inputs: {{SP: {{signal: TIC.out}}}}}}}}",
        "blocks: {F: {type: value, value: 20}, FIC: {type: pid, pv: F.out, sp: SP, mode: cascade, shed_to: manual, action: reverse, kp: 1, ti: 1min, limits: [0, 100]}}",
    )
    until(lambda: watcher.status("outer") == "online" and inner.get("FIC.actual_mode") == "cascade")
    assert inner.get("FIC.sp") == 30
    outer.set("T.value", 40)
    until(lambda: inner.get("FIC.sp") == pytest.approx(30 + 2 * 5))
    steady = len(watcher.all("signal/TIC.sp"))
    until(lambda: len(watcher.all("signal/TIC.sp")) >= steady + 2)

    assert "forbids publishing to loopwright/outer/event" in until(lambda: outer.alarm("mqtt.failing"))

    outer.kill()
    until(lambda: watcher.status("outer") == "offline" and inner.get("FIC.actual_mode") == "manual")
    assert watcher.last("TIC.out")[1] == "good", "only the last will can have told of it"
    held = inner.get("FIC.out")
    until(lambda: inner.journal("is bad: the node outer is offline"))
    assert (inner.get("FIC.out"), inner.get("FIC.mode")) == (held, "cascade")
    inner.stop()

    assert processes.run("replay", "--state", inner.state).returncode == 0
    kept = [one.read_bytes() for node in (inner, outer) for one in node.state.iterdir() if one.is_file()]
    said = inner.process.log() + outer.process.log() + str(watcher.heard)
    assert not any(secret.encode() in one for one in (*kept, said.encode()))


def test_a_simulation_keeps_off_the_files_broker_and_keeps_its_credentials(processes, broker):
    watcher = broker.start().client("#")
    with socket.create_server(("127.0.0.1", 0)) as real:
        way = f"broker: 'mqtts://127.0.0.1:{real.getsockname()[1]}', username: plant_user, password_env: NOT_SET, tls: {{ca: none.pem}}"
        node = Node(
            processes,
            "test",
            f"devices: {{up: {{type: mqtt, {way}, node: outer, stale_after: 1h, inputs: {{SP: {{}}}}}}}}",
            "models: {m: {type: constant, value: 12.5, ports: {out: SP}}}",
            f"services: {{mqtt: {{{way}}}}}",
            command=("hil", "--broker", broker.url),
        )
        until(lambda: watcher.last("SP") == (12.5, "good"))
        for fault, then in (({"up": {"exception": 1}}, (None, "bad")), ({"up": {}}, (12.5, "good"))):
            assert node.ask("simulate", fault=fault)["ok"]
            until(lambda then=then: watcher.last("SP") == then)
        node.stop()
        real.setblocking(False)
        with pytest.raises(BlockingIOError):
            real.accept()
    assert {topic.partition("/test/")[0] for topic, _ in watcher.heard} == {"loopwright-sim"}
    assert "as loopwright-sim-test" in broker.log()
    assert "plant_user" not in broker.log()
