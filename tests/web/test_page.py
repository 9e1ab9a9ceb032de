"""The operator page, in a real browser."""

import json
import os
import re
import signal
from pathlib import Path

from playwright.sync_api import expect

from harness import children
from support import until

HOSTILE = "<img src=x onerror=alert(1)></script>"
expect.set_options(timeout=40_000)


def press(page, name):
    page.get_by_role("button", name=name, exact=True).last.click()


def go(page, tab):
    page.get_by_role("link", name=tab, exact=True).click()


def enter(page, label, text):
    page.get_by_label(label, exact=True).fill(text)
    page.keyboard.press("Enter")


def shown(page, name):
    return page.locator(f'[data-signal="{name}"]').first


def test_an_operator_runs_the_plant(served, page):
    page.goto(served.start().address)
    expect(page.locator("#simulated")).to_contain_text("SIMULATION")
    go(page, "TIC1")
    enter(page, "New set point", "60")
    expect(shown(page, "TIC1.pv")).to_have_text("60.0")
    enter(page, "New set point", "900")
    expect(page.locator("#answer")).to_contain_text("Refused: TIC1.sp must be within 0 to 200")
    enter(page, "New set point", "6,5")
    expect(page.locator("#answer")).to_contain_text("expected a number, found '6,5'")
    enter(page, "New ti", "2s")
    expect(page.get_by_role("row", name="ti 2s")).to_contain_text("the file has 1s")
    press(page, "manual")
    expect(shown(page, "TIC1.actual_mode")).to_have_text("manual")
    enter(page, "New output", "42")
    until(lambda: served.value("HV1") == 42)
    expect(page.get_by_role("row", name="Why")).to_contain_text("TIC1 is in manual, with its output at 42")

    go(page, "Simulation")
    enter(page, "New meter.value", "1")
    expect(page.locator("#alarm-line")).to_contain_text("low_flow NEW: The flow is low")
    go(page, "boiler tripped")
    boiler = page.get_by_role("region", name="boiler")
    expect(boiler).to_contain_text("TRIPPED by dry FT1 < 5")
    expect(boiler.get_by_role("row", name="dry")).to_contain_text("FIRST OUT")
    expect(boiler.get_by_role("row", name="hot")).to_contain_text("clear")
    press(page, "Reset boiler")
    expect(page.locator("#answer")).to_contain_text("cannot be reset while a cause stands")
    press(page, "Bypass boiler.dry")
    press(page, "Bypass")
    expect(boiler).to_contain_text("BYPASSED 0:09:")
    press(page, "Reset boiler")
    expect(boiler).to_contain_text("not tripped")

    go(page, "Alarms")
    row = page.get_by_role("row", name="low_flow")
    expect(row).to_contain_text(re.compile(r"\d\d:\d\d:\d\d"))
    press(page, "Acknowledge low_flow")
    expect(row).to_contain_text("acknowledged")
    assert page.get_by_role("button", name="Shelve boiler.bypassed").count() == 0
    press(page, "Shelve low_flow")
    press(page, "Shelve")
    until(lambda: served.value("low_flow.state") == "shelved")

    go(page, "Diagnostics")
    expect(page.get_by_role("row", name="rack")).to_contain_text("answering")
    page.get_by_label("Tag to force").select_option("HV1")
    press(page, "Force…")
    enter(page, "Value", "7")
    until(lambda: served.value("HV1") == 7)
    press(page, "Release HV1")
    expect(page.get_by_text("Nothing is forced.")).to_be_visible()

    go(page, "Journal")
    expect(page.locator("main")).to_contain_text("web@127.0.0.1: set TIC1.sp = 60 (was 50)")
    assert {address.split("/")[2] for address in page.asked} == {f"127.0.0.1:{served.port}"}


def test_the_keyboard_alone_starts_a_motor_and_moves_a_trend(served, page):
    def tab_to(name):
        for _ in range(60):
            page.keyboard.press("Tab")
            if (
                page.evaluate("document.activeElement.ariaLabel ?? document.activeElement.textContent")
                == name
            ):
                return page.keyboard.press("Enter")
        raise AssertionError(f"{name} cannot be reached")

    page.goto(served.start().address)
    expect(shown(page, "P1.state")).to_have_text("stopped")
    tab_to("Start P1")
    assert not served.value("PUMP"), "not until it is confirmed"
    tab_to("Start")
    expect(shown(page, "P1.state")).to_have_text("running")
    tab_to("Earlier")
    expect(page.get_by_role("button", name="Live")).to_have_attribute("aria-pressed", "false")
    tab_to("Live")
    legend = page.locator(".u-legend").first
    expect(legend).to_contain_text("TIC1.pv50")
    area = page.locator(".u-over").first.bounding_box()
    page.mouse.move(area["x"] + 100, area["y"] + 50)
    page.mouse.down()
    page.mouse.move(area["x"] + 300, area["y"] + 50, steps=3)
    page.mouse.up()
    expect(page.get_by_role("button", name="Live")).to_have_attribute("aria-pressed", "false")


def test_bad_and_stale_values_and_a_lost_connection_show_and_mend(served, page):
    page.goto(served.start().address)
    pv, lost = shown(page, "TIC1.pv"), page.locator("#lost")
    go(page, "Simulation")
    page.get_by_label("Tag or device").select_option("TT1")
    page.get_by_label("Fault", exact=True).select_option("broken")
    press(page, "Inject")
    go(page, "Overview")
    expect(pv).to_have_text("BAD")
    expect(page.locator(".loops")).to_contain_text("not in auto")
    served.command("simulate", fault={"TT1": {}})
    expect(pv).to_have_text("50.0")

    (service,) = [
        pid
        for pid in children(served.process.pid)
        if "service.main" in Path(f"/proc/{pid}/cmdline").read_text()
    ]
    for pid, words in ((served.process.pid, "The controller is not scanning"), (service, "No connection")):
        top = page.locator("main").evaluate("main => main.offsetTop")
        os.kill(pid, signal.SIGSTOP)
        expect(lost).to_contain_text(words)
        assert page.locator("main").evaluate("main => main.offsetTop") == top, "no button has moved"
        expect(pv).to_have_text("STALE")
        press(page, "Stop P1")
        expect(page.locator("#answer")).to_contain_text("Nothing was sent")
        os.kill(pid, signal.SIGCONT)
        expect(lost).to_be_hidden()
        expect(pv).to_have_text(re.compile(r"\d\d\.\d"))
    assert None in served.request("/api/history?name=TT1&since=-600").json["TT1"]["value"]


def test_a_simulation_pauses_speeds_up_and_starts_again(served, page):
    page.goto(served.start().address)
    clock = page.locator("#simulated .clock")
    served.command("set", values={"TIC1.sp": 70})
    press(page, "Pause")
    expect(clock).to_contain_text("PAUSED")
    stood = served.request("/api/status").json["time"], served.value("TT1")
    press(page, "Stop P1")
    expect(page.locator("#answer")).to_contain_text("the simulation is paused")
    enter(page, "New speed", "2")
    expect(page.locator("#answer")).to_contain_text("Done: simulate speed 2")
    assert (served.request("/api/status").json["time"], served.value("TT1")) == stood
    press(page, "Resume")
    expect(clock).to_contain_text("at speed 2")
    expect(shown(page, "TIC1.pv")).to_have_text("70.0")
    assert not served.value("boiler.tripped"), "no tag went stale in the pause"

    press(page, "Start again")
    press(page, "Start again")
    expect(shown(page, "TIC1.sp")).to_have_text("50.0")
    expect(clock).to_contain_text("at speed 1")


def test_a_viewer_logs_in_is_refused_and_is_put_out_when_removed(served, page):
    served.user("add", "night", "--role", "viewer", password="long enough")
    served.user("token", "host", "--role", "operator")
    page.goto(served.start().address)
    page.get_by_label("Name").fill("night")
    enter(page, "Password", "not this one")
    expect(page.locator(".refusal")).to_have_text("That name and password do not match")
    assert "TIC1" not in page.content()
    enter(page, "Password", "long enough")
    go(page, "TIC1")
    enter(page, "New set point", "60")
    expect(page.locator("#answer")).to_contain_text("Refused: that needs the role of operator")
    press(page, "Pause")
    expect(page.locator("#answer")).to_contain_text("Refused: that needs the role of operator")
    expect(shown(page, "TIC1.sp")).to_have_text("50.0")
    served.user("remove", "night")
    expect(page.get_by_label("Password")).to_be_visible()
    assert not re.search("TIC1|Refused", page.locator("body").inner_text())


MIMIC = """<svg xmlns="http://www.w3.org/2000/svg" xmlns:xlink="http://www.w3.org/1999/xlink" width="200" height="100" onload="window.ran = 1">
  <script>window.ran = 1</script>
  <style>header, #lost { display: none } :host { position: fixed; inset: 0; z-index: 9 }</style>
  <style>@import url(/reached.css);</style>
  <foreignObject><iframe xmlns="http://www.w3.org/1999/xhtml" src="/reached"/></foreignObject>
  <a xlink:href="javascript:window.ran = 1"><rect id="bait" width="20" height="20" onclick="window.ran = 1"/></a>
  <image href="/reached.png" width="5" height="5"/><set attributeName="href" to="javascript:window.ran = 1"/>
  <text id="text" y="40" data-text="TT1" data-digits="2"/>
  <rect id="level" x="100" width="20" height="100" data-level="TT1"/>
  <rect id="trip" x="130" width="20" height="20" data-alarm="boiler.tripped"/>
  <rect id="loop" x="160" width="20" height="20" data-loop="TIC1"/>
</svg>"""


def test_a_mimic_is_live_and_neither_it_nor_any_name_runs_a_script(served, page):
    (served.processes.folder / "mimic.svg").write_text(MIMIC)
    text = json.dumps(HOSTILE)
    served.text = served.text.replace("unit: degC", f"unit: {text}").replace("The flow is low", text)
    served.text = served.text.replace("type: pid,", f"type: pid, label: {text},")
    page.goto(served.start("mimic: mimic.svg", f"description: {text}").address)
    expect(page.locator("#text")).to_have_text(f"50.00 {HOSTILE}")
    expect(page.locator("#level")).to_have_css("clip-path", re.compile(r"inset\(75%"))
    expect(page.locator("#trip")).to_be_hidden()
    page.locator("#bait").click()
    served.command("simulate", set={"meter.value": 1})
    served.command("reset", name=HOSTILE)
    expect(page.locator("#trip")).to_be_visible()
    page.locator("#loop").click()
    expect(page.locator("h1")).to_contain_text(HOSTILE)
    for tab in ("Trends", "Alarms", "Journal", "Overview"):
        go(page, tab)
        expect(page.locator("main")).to_contain_text(HOSTILE)
        assert page.locator("img, iframe").count() == 0
    assert (page.evaluate("window.ran"), [one for one in page.asked if "reached" in one]) == (None, [])

    (served.processes.folder / "mimic.svg").write_text(MIMIC.replace('data-text="TT1"', 'data-text="FT1"'))
    assert served.processes.run("reload", "--state", "state").returncode == 0
    expect(page.locator("#text")).to_have_text("1.00")
