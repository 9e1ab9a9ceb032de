"""Stand-ins for a plant PC: a notify socket, and the unit's own commands run under a scratch root."""

import contextlib
import ctypes
import errno
import functools
import os
import re
import shlex
import socket
import subprocess
import sys
import uuid

from typer.testing import CliRunner

from harness import connect
from loopwright.cli.app import app
from running_site import TASKS, Site
from support import ROOT, need, text_of, until

UNIT = ROOT / "deploy/loopwright@.service"


def command(*arguments):
    """In this process, which spares a second of imports."""
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


class Listener:
    """The manager's end of the notify protocol."""

    def __init__(self, path=None):
        self.address = str(path or f"@loopwright-test-{uuid.uuid4().hex}")
        self.socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
        self.socket.bind(re.sub("^@", "\0", self.address))
        self._lines = []

    @property
    def heard(self):
        with contextlib.suppress(BlockingIOError):
            while True:
                self._lines += self.socket.recv(4096).decode().split("\n")
        return self._lines

    def close(self):
        self.socket.close()


def settings(key, text):
    return re.findall(rf"^{key}=(.*)$", text, re.MULTILINE)


@functools.cache
def _calls(group):
    listed = subprocess.check_output(["systemd-analyze", "syscall-filter", group], text=True).splitlines()
    names = [line.strip() for line in listed[1:] if line.strip() and "#" not in line]
    return [call for name in names for call in (_calls(name) if name[0] == "@" else [name])]


@functools.cache
def _filter(group):
    """Gives a function that puts a process under it, as SystemCallErrorNumber=EPERM would."""
    need("systemd-analyze")
    library, allow, refuse = ctypes.CDLL("libseccomp.so.2"), 0x7FFF0000, 0x50000 | errno.EPERM
    library.seccomp_init.restype = ctypes.c_void_p
    rules = ctypes.c_void_p(library.seccomp_init(refuse))
    for name in _calls(group):
        library.seccomp_rule_add(rules, allow, library.seccomp_syscall_resolve_name(name.encode()), 0)
    return lambda: library.seccomp_load(rules)


class Instance(Site):
    """loopwright@test under `root`. Unless a release is installed there, it runs these sources."""

    def __init__(self, processes, peer, root):
        self.root, self.file = root, root / "etc/loopwright/test/test.yaml"
        self.file.parent.mkdir(parents=True, exist_ok=True)
        super().__init__(processes, peer)
        self.state, self.manager = root / "var/lib/loopwright/test", Listener()

    def edit(self, text):
        self.file.write_text(text_of(text, tasks=TASKS))

    def arguments(self, key):
        (line,) = settings(key, self.unit)
        line = re.sub(r"\$(\w+)", lambda name: self.environment[name[1]], line).replace("%i", "test")
        return [f"{self.root}{word}" if word[0] == "/" else word for word in shlex.split(line)]

    @property
    def unit(self):
        installed = self.root / "etc/systemd/system" / UNIT.name
        return (installed if installed.exists() else UNIT).read_text()

    @property
    def environment(self):
        words = (word for line in settings("Environment", self.unit) for word in shlex.split(line))
        return dict(word.split("=", 1) for word in words)

    def execute(self, key, **environment):
        program, *arguments = self.arguments(key)
        log = self.processes.folder / f"journal-{len(self.processes.started)}.txt"
        inherited = dict(os.environ)
        if os.path.exists(program):
            inherited.pop("PYTHONPATH", None)
        with log.open("w") as stream:
            process = subprocess.Popen(
                [
                    *([program] if os.path.exists(program) else [sys.executable, "-m", "loopwright"]),
                    *arguments,
                ],
                cwd=self.processes.folder,
                env=inherited | self.environment | environment,
                stdout=subprocess.PIPE,
                stderr=stream,
                preexec_fn=_filter(*settings("SystemCallFilter", self.unit)),
            )
        process.log = log.read_text
        self.processes.started.append(process)
        return process

    def start(self):
        self.manager.heard.clear()
        self.process = self.execute("ExecStart", NOTIFY_SOCKET=self.manager.address, WATCHDOG_USEC="250000")
        until(lambda: "READY=1" in self.manager.heard or self.process.poll() is not None)
        client = connect(self.process, self.state)
        assert client is not None, self.process.log()
        client.close()

    def run_here(self, key):
        return command(*self.arguments(key)[1:])

    @property
    def outputs(self):
        return [self.peer.holding(0), self.peer.holding(1), self.pump]
