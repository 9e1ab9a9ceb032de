"""A real mosquitto on loopback, and a client of it that shares no code with ours above paho."""

import getpass
import json
import os
import shutil
import socket
import subprocess

import paho.mqtt.client as paho
import pytest

from support import free_port, need, until


class Broker:
    """`port` is open to all. `lines` are further settings, which may add listeners."""

    def __init__(self, folder):
        self.program = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin")
        if self.program is None:
            pytest.skip("mosquitto is not installed")
        self.folder, self.port, self.lines = folder, free_port(), []
        self.url, self.process, self.clients = f"mqtt://127.0.0.1:{self.port}", None, []

    def start(self):
        settings = [f"user {getpass.getuser()}", "per_listener_settings true", "log_type all", *self.lines]
        settings += [f"listener {self.port} 127.0.0.1", "allow_anonymous true"]
        (self.folder / "mosquitto.conf").write_text("\n".join(settings) + "\n")
        with (self.folder / "mosquitto.log").open("a") as log:
            self.process = subprocess.Popen(
                [self.program, "-c", "mosquitto.conf"], cwd=self.folder, stderr=log
            )
        until(self._is_up)
        return self

    def _is_up(self):
        assert self.process.poll() is None, self.log()
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def stop(self):
        if self.process is not None:
            self.process.kill()
            self.process.wait()
        while self.clients:
            self.clients.pop().close()

    def log(self):
        return (self.folder / "mosquitto.log").read_text()

    def client(self, *topics, will=None):
        self.clients.append(Client(self.port, topics, will))
        return self.clients[-1]

    def guard(self, user, password, rules=None):
        """Add a listener that wants TLS, a client's certificate and a password. Gives its URL."""
        need("openssl")
        make = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2"
        for command in (
            *(
                f"{make} -subj /CN={name} -addext subjectAltName=IP:127.0.0.1 -keyout {name}.key -out {name}.pem"
                for name in ("broker", "client")
            ),
            f"mosquitto_passwd -b -c passwords {user} {password}",
        ):
            subprocess.run(command.split(), cwd=self.folder, check=True, capture_output=True)
        (self.folder / "rules").write_text(f"user {user}\n{rules or 'topic readwrite #'}\n")
        port = free_port()
        self.lines += [f"listener {port} 127.0.0.1", "certfile broker.pem", "keyfile broker.key"]
        self.lines += [
            "cafile client.pem",
            "require_certificate true",
            "password_file passwords",
            "acl_file rules",
        ]
        return f"mqtts://127.0.0.1:{port}"


class Client:
    def __init__(self, port, topics, will):
        self.heard, subscribed = [], []
        self.paho = paho.Client(paho.CallbackAPIVersion.VERSION2, reconnect_on_failure=False)
        self.paho.on_message = lambda _, __, message: self.heard.append(
            (message.topic, message.payload.decode())
        )
        self.paho.on_subscribe = lambda *_: subscribed.append(True)
        if will:
            self.paho.will_set(*will)
        self.paho.connect("127.0.0.1", port)
        self.paho.loop_start()
        until(self.paho.is_connected)
        for topic in topics:
            self.paho.subscribe(topic)
        until(lambda: len(subscribed) == len(topics))

    def send(self, topic, payload, retain=False):
        self.paho.publish(topic, payload, qos=1, retain=retain).wait_for_publish(30)

    def texts(self, ending):
        return [payload for topic, payload in list(self.heard) if topic.endswith(f"/{ending}")]

    def all(self, ending):
        return [json.loads(payload) for payload in self.texts(ending) if payload]

    def last(self, name):
        """A signal's value and quality."""
        return next(((one["value"], one["quality"]) for one in reversed(self.all(f"signal/{name}"))), None)

    def status(self, plant="test"):
        return next(reversed(self.texts(f"{plant}/status")), None)

    def order(self, name, payload, root="loopwright/test", **options):
        """Gives the reply."""
        before = len(self.all("reply"))
        self.send(f"{root}/set/{name}", payload, **options)
        return until(lambda: self.all("reply")[before:])[0]

    def die(self):
        self.paho.socket().shutdown(socket.SHUT_RDWR)

    def close(self):
        self.paho.disconnect()
        self.paho.loop_stop()
        self.paho._reset_sockets()
