import json
import re
import subprocess

import paho.mqtt.client as paho
import pytest

from support import ROOT, free_port, until

USERS = ("test", "inner", "other", "viewer", "operator", "simulation")


@pytest.fixture
def port(broker, tmp_path):
    """Of the shipped listener, with the rules' example switched on. The broker's own port sees everything."""
    port, shipped = free_port(), ROOT / "deploy/mosquitto"
    rules = re.sub(r"^#(?=\w)", "", (shipped / "loopwright.acl").read_text(), flags=re.MULTILINE)
    (tmp_path / "loopwright.acl").write_text(rules.replace("/outer/", "/test/"))
    (tmp_path / "loopwright.passwords").write_text("".join(f"{user}:{user}-secret\n" for user in USERS))
    settings = (shipped / "loopwright.conf").read_text().replace("/etc/mosquitto", str(tmp_path))
    broker.lines = [settings.replace("listener 1883 127.0.0.1", f"listener {port} 127.0.0.1")]
    subprocess.run(["mosquitto_passwd", "-U", tmp_path / "loopwright.passwords"], check=True)
    broker.start()
    return port


@pytest.fixture
def log_in(port):
    clients = []

    def log_in(user, password=None):
        clients.append(client := paho.Client(paho.CallbackAPIVersion.VERSION2, protocol=paho.MQTTv5))
        client.codes, client.heard = [], {}
        client.on_connect = client.on_publish = lambda *given: client.codes.append(given[3])
        client.on_subscribe = lambda *given: client.codes.extend(given[3])
        client.on_message = lambda _, __, message: client.heard.update({message.topic: message.payload})
        client.username_pw_set(user, user and (password or f"{user}-secret"))

        def does(call, *arguments, **options):
            client.codes.clear()
            call(*arguments, **options)
            until(lambda: (client.loop(0.01), client.codes)[1])
            return not client.codes[0].is_failure

        client.may_send = lambda topic, payload="": does(client.publish, topic, payload, qos=1)
        client.hears = lambda topic: until(lambda: (client.loop(0.01), client.heard.get(topic))[1])
        client.is_in = does(client.connect, "127.0.0.1", port) and does(client.subscribe, "#")
        return client

    yield log_in
    for client in clients:
        client.disconnect()
        client._reset_sockets()


def test_nobody_gets_in_without_the_password(log_in):
    assert [log_in(*who).is_in for who in ([None], ["viewer", "wrong"], ["viewer"])] == [False, False, True]


def test_each_user_may_publish_only_its_own_topics(log_in):
    own = [f"loopwright/test/{end}" for end in ("status", "signal/TT1", "event", "reply")]
    order, simulated = "loopwright/test/set/TIC1.sp", "loopwright-sim/test/status"
    clients = {user: log_in(user) for user in USERS}
    allowed = {user: list(filter(one.may_send, [*own, order, simulated])) for user, one in clients.items()}
    assert allowed == {user: [] for user in USERS} | {
        "test": own,
        "operator": [order],
        "simulation": [simulated],
    }


def test_a_real_plant_works_under_the_rules_and_is_heard_only_by_those_who_may(site, port, log_in, broker):
    (site.processes.folder / "secret").write_text("test-secret\n")
    keys = f"broker: 'mqtt://127.0.0.1:{port}', username: test, password_file: secret, writable: [TIC1.sp]"
    site.edit(site.text + f"services: {{mqtt: {{{keys}}}}}")
    viewer, operator, inner, other = map(log_in, ("viewer", "operator", "inner", "other"))
    site.start()
    assert viewer.hears("loopwright/test/status") == inner.hears("loopwright/test/status") == b"online"
    assert json.loads(inner.hears("loopwright/test/signal/TIC1.sp"))["value"] == 60
    assert viewer.hears("loopwright/test/event")
    assert not viewer.may_send("loopwright/test/set/TIC1.sp", "13")
    assert operator.may_send("loopwright/test/set/TIC1.sp", "42")
    assert (json.loads(operator.hears("loopwright/test/reply"))["ok"], site.get("TIC1.sp")) == (True, [42])
    assert "mqtt.failing" not in site.alarms()
    site.kill()
    until(lambda: viewer.hears("loopwright/test/status") == b"offline")
    for client in (inner, other):  # an answer comes after all that was sent to it before
        client.may_send("nothing")
    assert (other.heard, {topic.split("/")[2] for topic in inner.heard}) == ({}, {"status", "signal"})
    assert "Denied PUBLISH from loopwright-test" not in broker.log()
