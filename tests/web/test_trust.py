"""The page shows nothing as sound that is not, and sends only what the operator meant."""

import json
import os
import re
import signal
import time

from playwright.sync_api import expect

from support import until

expect.set_options(timeout=40_000)
PURPLE = "rgb(142, 28, 146)"
MIMIC = """<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 200 50">
  <g data-alarm="boiler.tripped"><rect id="trip" fill="red" width="20" height="20"/></g>
  <g data-on="FT1"><rect id="flow" fill="white" x="30" width="20" height="20"/></g>
  <rect id="both" x="60" width="20" height="20" data-level="TT1" data-on="PUMP"/>
</svg>"""


def test_what_is_forced_bad_bypassed_or_stale_never_looks_sound(served, page):
    (served.processes.folder / "mimic.svg").write_text(MIMIC)
    served.text = served.text.replace(
        "    outputs: {HV1: 0}\n",
        "    outputs: {HV1: 0}\n"
        "  primed: {permissives: {full: {when: FT1 > 99, bypass: 1h}}, outputs: {PUMP: false}}\n",
    )
    page.goto(served.start("mimic: mimic.svg").address)
    legend = page.locator(".u-legend").nth(1)
    served.command("force", tag="FT1", value=20, seconds=600)
    expect(page.locator("#flow")).to_have_css("stroke", PURPLE)
    page.goto(f"{served.address}#trends/TT1,FT1")
    expect(legend).to_contain_text("FT120 ?")
    until(lambda: served.request("/api/history?name=FT1").json["FT1"]["uncertain"])
    served.command("force", tag="FT1", value=None)
    until(lambda: served.request("/api/history?name=FT1").json["FT1"]["value"][-1] == 12.5)
    past = served.request("/api/history?name=FT1").json["FT1"]
    forced = [at for at, value in zip(past["time"], past["value"], strict=True) if value == 20]
    assert any(
        first <= forced[0] and forced[-1] <= last < past["time"][-1] for first, last in past["uncertain"]
    )

    served.command("simulate", fault={"TT1": {"broken": True}})
    served.command("bypass", name="primed.full")
    page.goto(f"{served.address}#interlocks")
    expect(page.get_by_role("row", name="hot")).to_contain_text("TT1 BAD")
    expect(page.get_by_role("row", name="hot")).not_to_contain_text("clear")
    expect(page.get_by_role("row", name="full")).to_contain_text("BYPASSED")
    expect(page.get_by_role("row", name="full")).not_to_contain_text("holds")
    page.goto(f"{served.address}#overview")
    expect(page.locator("#flow")).to_have_css("stroke", "none")
    expect(page.locator("#both")).to_have_css("stroke", PURPLE)

    page.goto(f"{served.address}#loop/TIC1")
    gain = page.locator("tr", has=page.get_by_label("New kp")).locator("td").first
    expect(gain).to_have_text("0.5", use_inner_text=True)
    page.route("**/api/parameters*", lambda route: route.abort())
    expect(gain).to_have_text("STALE", use_inner_text=True)
    page.unroute("**/api/parameters*")
    expect(gain).to_have_text("0.5", use_inner_text=True)

    os.kill(served.process.pid, signal.SIGSTOP)
    try:
        expect(gain).to_have_text("STALE", use_inner_text=True)
        page.goto(f"{served.address}#alarms")
        expect(page.get_by_role("row", name="primed.bypassed")).to_contain_text("STALE")
        page.goto(f"{served.address}#overview")
        expect(page.locator("#trip")).to_have_css("stroke", PURPLE)
        expect(page.locator("#flow")).to_have_css("stroke", PURPLE)
    finally:
        os.kill(served.process.pid, signal.SIGCONT)


def test_a_command_goes_once_as_typed_and_its_refusal_is_seen(served, page):
    held, lag = [], [0]

    def relay(socket):
        def pass_on(text):
            message = json.loads(text)
            socket.send(json.dumps(message | {"wall": message["wall"] - lag[0]}))

        socket.connect_to_server().on_message(pass_on)

    def wait_for(count):
        until(lambda: page.wait_for_timeout(20) or len(held) >= count)

    page.route_web_socket("**/api/live", relay)
    page.route("**/api/commands*", lambda route: held.append(route))
    page.goto(f"{served.start().address}#loop/TIC1")
    expect(page.locator('[data-signal="TIC1.sp"]')).to_have_text("50.0")
    box, answer = page.get_by_label("New set point"), page.locator("#answer")
    box.press_sequentially("60\n\n6")
    wait_for(1)
    held[0].fulfill(json={"ok": True, "message": "the first"})
    expect(answer).to_contain_text("Done: the first")
    box.press_sequentially("5\n")
    page.get_by_role("button", name="manual").dblclick()
    page.get_by_role("button", name="Pause").click()
    wait_for(4)
    assert [one.request.post_data_json.get("values") for one in held] == [
        {"TIC1.sp": 60},
        {"TIC1.sp": 65},
        {"TIC1.mode": "manual"},
        None,
    ]
    held[1].fulfill(json={"ok": False, "error": "not now"})
    expect(answer).to_contain_text("Refused: not now")
    held[2].fulfill(json={"ok": True, "message": "the third"})
    expect(answer).to_contain_text(re.compile("(?=.*Refused: not now).*Done: the third"))
    expect(box).to_have_value("65")

    late = held[1].request
    assert 0 < float(late.url.partition("?before=")[2]) < time.time() + 5
    assert "too long to arrive" in served.request("/api/commands?before=1", late.post_data_json).text
    assert served.value("TIC1.sp") == 50

    # Queries that are no longer wanted give their connections back, for commands to use.
    page.route("**/api/history*", lambda route: held.append(route))
    page.get_by_role("button", name="Earlier").click()
    with page.expect_event("requestfailed", lambda request: "api/history" in request.url):
        page.get_by_role("button", name="Earlier").click()

    page.evaluate(
        "new MutationObserver(() => window.told ||= lost.textContent).observe(lost, {childList: true})"
    )
    lag[0] = 30
    until(lambda: page.evaluate("window.told"))
    page.unroute_all(behavior="ignoreErrors")
