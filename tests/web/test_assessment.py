"""The assessment on the operator page."""

import pytest
from playwright.sync_api import expect

from harness import children
from support import until


@pytest.mark.timeout(300)
def test_the_page_ranks_the_loops_and_keeps_up(served, page):
    served.text = served.text.replace("  P1:", "  FIC2: {type: pid, pv: FT1, action: reverse, kp: 1}\n  P1:")
    page.goto(served.start().address + "#assessment")
    rows = page.locator("main tbody tr")
    expect(rows.first).to_contain_text("It is in manual 100 % of the time", timeout=90_000)
    expect(rows.locator("th")).to_have_text(["FIC2", "TIC1"])
    expect(rows.last).to_contain_text("not known")
    assert served.command("set", values={"FIC2.mode": "auto"}).status == 200
    expect(rows.filter(has_text="FIC2")).not_to_contain_text("100 %", timeout=100_000)
    rows.get_by_role("link", name="TIC1").click()
    expect(page.get_by_label("New set point", exact=True)).to_be_visible(timeout=40_000)
    until(lambda: not any(map(children, children(served.process.pid))))
