"""The HTTP API and its guards, over real sockets."""

import http.client
import json
import select
import signal
import socket
import ssl
import subprocess

import pytest
from starlette.responses import Response
from websockets.exceptions import ConnectionClosed, InvalidStatus
from websockets.sync.client import connect

from loopwright.services.web import guard
from support import need, until


def live(served, **options):
    return connect(f"ws://127.0.0.1:{served.port}/api/live", proxy=None, open_timeout=60, **options)


def test_why_and_a_reply_that_waits_reach_the_terminal_and_the_api(served):
    def cli(*arguments):
        return served.processes.run(*arguments, "--state", "state")

    served.start()
    served.command("simulate", set={"meter.value": 1})
    until(lambda: served.value("boiler.tripped"))
    answer = served.request("/api/why/HV1").json
    assert answer == served.request("/api/why?name=HV1").json == json.loads(cli("why", "HV1", "--json").out)
    assert (list(answer), answer["reasons"][0]) == (
        ["name", "reasons"],
        {
            "by": "boiler",
            "text": "boiler is tripped, and holds HV1 at 0",
            "remedy": "once no cause stands: loopwright reset boiler",
        },
    )
    assert [served.request(f"/api/why{path}").status for path in ("/HV2", "")] == [404, 400]
    unknown = cli("why", "HV2")
    assert (unknown.returncode, "did you mean HV1?" in unknown.log()) == (1, True)
    shown = cli("status").out
    assert ("TIC1 is tracking, because boiler is tripped" in shown, "dry: FT1 < 5" in shown) == (True, True)
    forced = cli("force", "HV1", "30").out
    assert ("it waits, because boiler is tripped" in forced, "NOT taken effect" in forced) == (True, True)

    edited = served.text.replace("kp: 0.5", "sp_limits: [0, 52], kp: 0.5")
    served.command("set", values={"TIC1.sp": 60})
    served.processes.file(edited, tasks="{main: {period: 100ms}}")
    assert "the new limits move TIC1.sp from 60 to 52" in cli("reload").log()


def test_reading_and_commanding(served):
    served.start()
    signals = served.request("/api/signals").json
    assert (signals["FT1"], signals["TIC1.mode"]["value"]) == ({"value": 12.5, "quality": "good"}, "auto")
    assert "did you mean TT1?" in served.request("/api/signals?name=TT2").json["error"]

    done = served.command("set", values={"TIC1.sp": 55, "TIC1.ti": "3s"}, who="somebody else", role="viewer")
    assert (done.status, done.json["stored"], served.value("TIC1.ti")) == (200, True, 3)
    assert len(served.request("/api/events?limit=1").json["events"]) == 1
    (last,) = (one for one in served.request("/api/events").json["events"] if one["source"] == "command")
    assert (last["who"], last["message"].endswith("(was 50, 1s)")) == ("web@127.0.0.1", True)
    assert served.request(f"/api/events?after={last['id']}&until=1").json == {"events": []}
    until(lambda: 55 in served.request("/api/history?name=TIC1.sp").json["TIC1.sp"]["value"])

    for status, words, path, body in (
        (409, "within 0 to 200", "commands", {"do": "set", "values": {"TIC1.sp": 900}}),
        (409, "expected a number", "commands", b'{"do": "set", "values": {"TIC1.sp": NaN}}'),
        (409, "not a finite number", "commands", b'{"do": "set", "values": {"TIC1.sp": 1e999}}'),
        (400, "values", "commands", {"do": "set"}),
        (400, "give one of set", "commands", {"do": "reload"}),
        (400, "not a JSON object", "commands", b"[1"),
        (413, "over 65536 bytes", "commands", b" " * 70_000),
        (409, "belongs to the controller", "commands", {"do": "simulate", "set": {"TIC1.sp": 1}}),
        (409, "cannot have this fault", "commands", {"do": "simulate", "fault": {"rack": {"noise": 1}}}),
        (409, "speed", "commands", {"do": "simulate", "speed": -1}),
        (400, "since must be a number", "history?name=TT1&since=nan", None),
        (400, "1 to 16", "history", None),
        (404, "Not Found", "nothing", None),
    ):
        answer = served.request(f"/api/{path}", body)
        assert (answer.status, words in answer.json["error"]) == (status, True), answer.json
    assert served.value("TIC1.sp") == 55
    assert "a request failed" not in served.process.log()


def test_another_site_can_neither_read_nor_move_anything(served):
    served.start()
    order = {"do": "set", "values": {"TIC1.sp": 1}}
    for headers in (
        {"Host": f"rebound.example:{served.port}"},
        {"Host": f"rebound.example@127.0.0.1:{served.port}"},
        {"Host": "192.0.2.1"},
        {"Origin": "http://other.example"},
        {"Origin": f"http://127.0.0.1:{served.port + 1}"},
        {"Origin": "null"},
        {"Sec_Fetch_Site": "cross-site"},
    ):
        assert served.request("/api/signals", **headers).status == 403, headers
        assert served.request("/api/commands", order, **headers).status == 403, headers
    assert served.request("/api/commands", order, Content_Type="text/plain").status == 415
    with pytest.raises(InvalidStatus, match="403"), live(served, origin="http://other.example"):
        pass
    own = served.request("/", Host=f"localhost:{served.port}", Origin=f"http://localhost:{served.port}")
    assert (own.status, served.value("TIC1.sp")) == (200, 50)
    assert "frame-ancestors 'none'" in own.headers["Content-Security-Policy"]
    assert served.request("/../../../pyproject.toml").status == 404


def test_users_roles_tokens_and_sessions(served):
    assert served.user("add", "day", "--role", "operator", password="correct horse").endswith("is in state")
    token = served.user("token", "historian", "--role", "viewer")
    served.start()
    assert [served.request(f"/api/{path}").status for path in ("signals", "plant", "events", "status")] == [
        401
    ] * 4
    with live(served) as page, pytest.raises(ConnectionClosed, match="4401"):
        page.recv(60)

    viewer = {"Authorization": f"Bearer {token}"}
    assert served.request("/api/signals", **viewer).status == 200
    assert served.request("/api/signals", Authorization="Bearer ").status == 401
    assert served.command("ack", viewer, role="engineer").status == 403

    cookie = served.request("/api/login", {"name": "day", "password": "correct horse"}).headers["Set-Cookie"]
    assert ("HttpOnly" in cookie, "SameSite=strict" in cookie) == (True, True)
    operator = {"Cookie": cookie.partition(";")[0]}
    assert served.command("set", operator, values={"TIC1.kp": 1}).status == 403
    served.process.terminate()
    served.process.wait(60)
    served.start()
    assert served.command("set", operator, values={"TIC1.sp": 51}).status == 200, (
        "a session outlasts a restart"
    )
    assert "day@127.0.0.1: set TIC1.sp" in served.request("/api/events", **viewer).text
    served.user("add", "day", password="another one")
    assert served.request("/api/signals", **operator).status == 401

    guess = {"name": "correct horse", "password": "guess"}
    statuses = [served.request("/api/login", guess).status for _ in range(8)]
    assert (statuses[:5], 429 in statuses) == ([401] * 5, True)

    state = served.processes.folder / "state"
    everything = served.process.log().encode() + b"".join(
        one.read_bytes() for one in state.iterdir() if one.is_file()
    )
    for secret in ("correct horse", token, operator["Cookie"].partition("=")[2]):
        assert secret.encode() not in everything
    assert (
        "$argon2id$" in (state / "users.json").read_text(),
        (state / "users.json").stat().st_mode & 0o77,
    ) == (True, 0)
    (state / "users.json").write_text("{")
    assert served.request("/api/signals", **viewer).status == 503


@pytest.mark.parametrize("web", ["{listen: '192.0.2.1:8080'}", "{listen: 8080, hosts: [plant.example]}"])
def test_it_refuses_to_start_beyond_loopback_with_no_users(processes, web):
    done = processes.run(
        "run", processes.file(f"services: {{web: {web}}}"), "--state", "state", "--duration", "1s"
    )
    assert (done.returncode, "loopwright user add NAME" in done.log()) == (2, True)


def test_a_simulation_listens_on_loopback_and_a_port_in_use_is_an_alarm_that_mends(served):
    with socket.create_server(("127.0.0.1", served.port)):
        served.processes.file(served.text, f"services: {{web: {{listen: '192.0.2.1:{served.port}'}}}}")
        served.process = served.processes.start("hil", "plant.yaml")
        until(
            lambda: f"web is not working: cannot listen on 127.0.0.1:{served.port}" in served.process.log(),
            90,
        )
    until(served.is_up)
    until(lambda: "web.failing: alarm cleared" in served.process.log())


def test_tls_on_a_real_run_which_cannot_be_steered(served):
    need("openssl")
    folder = served.processes.folder
    arguments = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test -keyout key.pem -out cert.pem"
    subprocess.run(
        ["openssl", *arguments.split(), "-addext", "subjectAltName=IP:127.0.0.1"],
        cwd=folder,
        check=True,
        capture_output=True,
    )
    served.text = f"services: {{web: {{listen: {served.port}, tls: {{certificate: cert.pem, key: KEY}}}}}}"
    served.text += "\nmodels: {tank: {type: transfer-function, gain: 1}}"
    wrong = served.processes.run(
        "run", served.processes.file(served.text.replace("KEY", "cert.pem")), "--state", "state"
    )
    assert "they are no certificate and its key" in wrong.log()

    context = ssl.create_default_context(cafile=folder / "cert.pem")
    served.connection = lambda: http.client.HTTPSConnection(
        "127.0.0.1", served.port, timeout=60, context=context
    )
    served.text = served.text.replace("KEY", "key.pem")
    served.start(command="run", options=())
    assert (served.request("/api/signals").json, served.value("tank.in")) == ({}, None)
    assert served.command("simulate", pause=True).json["error"] == "this is the real plant, not a simulation"


def test_idle_connections_and_a_flood_keep_nobody_else_out(served):
    served.start()
    idle = [socket.create_connection(("127.0.0.1", served.port)) for _ in range(300)]
    until(served.is_up)
    for one in idle:
        one.close()
    with live(served) as page:
        page.send(json.dumps({"watch": ["FT1", "nothing"]}))
        assert until(lambda: json.loads(page.recv(60))["values"]) == {"FT1": [12.5, 0], "nothing": [None, 2]}


async def test_requests_are_limited_for_each_address(monkeypatch):
    now, statuses = [0.0], []
    monkeypatch.setattr("time.monotonic", lambda: now[0])

    async def send(message):
        statuses.extend([message["status"]] if "status" in message else [])

    async def ask(client):
        scope = {
            "type": "http",
            "path": "/",
            "headers": [(b"host", b"localhost")],
            "server": ("127.0.0.1", 1),
        }
        await guarded(scope | {"client": (client, 1)}, None, send)

    guarded = guard.Guard(Response(), [])
    for client in ["127.0.0.1"] * 1001 + ["127.0.0.2"]:
        await ask(client)
    now[0] += 0.01
    await ask("127.0.0.1")
    assert statuses == [200] * 1000 + [429, 200, 200]


def test_one_caller_cannot_fill_the_queue_of_commands(served):
    viewer = {"Authorization": f"Bearer {served.user('token', 'guest', '--role', 'viewer')}"}
    served.start()
    headers, waiting = viewer | {"Content-Type": "application/json"}, [served.connection() for _ in range(17)]
    served.process.send_signal(signal.SIGSTOP)
    try:
        for one in waiting:
            one.request("POST", "/api/commands", '{"do": "ack"}', headers)
        first, _, _ = select.select([one.sock for one in waiting], [], [], 60)
    finally:
        served.process.send_signal(signal.SIGCONT)
    statuses = {one.sock: one.getresponse().status for one in waiting}
    for one in waiting:
        one.close()
    assert ([statuses[one] for one in first], [*statuses.values()].count(429)) == ([429], 1)
    assert served.command("ack", viewer).status == 403
