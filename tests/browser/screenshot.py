"""Takes the picture of the status page that the docs show.

After `.ci/browser`: KDBC=target/debug/kdbc target/browser/bin/python -B tests/browser/screenshot.py
"""

import tempfile
from contextlib import suppress
from pathlib import Path
from urllib.error import HTTPError

from playwright.sync_api import expect
from running import ROOT, Service, build, chromium, serving

ITEMS = {"boot": 9900, "sock": 500, "sandal": 4500, "clog": 6200, "slipper": 2400, "lace": 300}


def trade(service: Service) -> None:
    for size, shop in enumerate(["aarhus", "odense"], 1):
        service.json("/localities", {"name": shop, "like": "north"})
        service.json("/call/enlist", {"shop": shop})
        for item, price in ITEMS.items():
            service.json(f"/call/restock?at={shop}", {"wanted": item, "n": 400, "price": price})
            for _ in range(20 * size**2):
                service.json(f"/call/sell?at={shop}", {"wanted": item, "n": 1 + len(item) % 4})
    with suppress(HTTPError):
        service.json("/call/restock?at=south", {"wanted": "boot", "n": 0, "price": 8900})


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch, chromium() as browser:
        program = build(ROOT / "examples/shops.kdb", Path(scratch, "out"))
        with serving(program, Path(scratch, "data")) as service:
            trade(service)
            page = browser.new_page(viewport={"width": 1280, "height": 720})
            page.goto(service.url)
            # The office has no stock, so this call waits.
            page.evaluate("""void fetch("call/sell?at=office", {
                method: "POST", headers: {"Content-Type": "application/json"}, body: '{"wanted": "boot", "n": 1}'})""")
            page.get_by_label("Stock@odense").click()
            page.get_by_label("Procedure").select_option("sell")
            page.get_by_label("wanted").fill("boot")
            page.locator("[name=n]").fill("2")
            page.get_by_label("Runs at").fill("odense")
            page.get_by_role("button", name="Call", exact=True).click()
            expect(page.locator("#call-result td")).to_be_visible()
            expect(page.locator("#processes .waiting")).to_be_visible()
            page.wait_for_timeout(2500)
            page.screenshot(path=ROOT / "docs/status-page.png", full_page=True)


if __name__ == "__main__":
    main()
