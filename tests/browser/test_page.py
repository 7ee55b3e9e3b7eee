"""Clicks through the status page."""

import subprocess

from playwright.sync_api import expect
from running import ROOT, build, serving

MARKUP = '<img src=x onerror="document.title=1"><script>alert(1)</script> "12345678901234567890\\'


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def call(page, procedure, **arguments):
    page.get_by_label("Procedure").select_option(procedure)
    for name, text in arguments.items():
        page.locator(f"#call-parameters [name={name}]").fill(text)
    button(page, "Call").click()


def test_it_draws_the_net_and_pages_through_a_table(page, service):
    service.json("/tables/home/Notes", [{"id": id, "text": f"note {id}"} for id in range(1, 121)])
    page.goto(service.url)
    expect(page.locator(".locality h3")).to_have_text(["home", "annex", "vault~1 private"])
    expect(button(page, "Notes@vault~1")).to_be_disabled()
    expect(button(page, "Notes@home")).to_have_text("Notes120")

    button(page, "Notes@home").click()
    for turn, rows, first in [(None, "1–50", 1), ("Next", "51–100", 51), ("Next", "101–120", 101)]:
        if turn:
            button(page, f"{turn} rows").click()
        expect(page.locator("#rows-range")).to_have_text(rows)
        expect(page.locator("#rows tbody tr").first.locator("td")).to_have_text([str(first), f"note {first}"])
    expect(button(page, "Next rows")).to_be_disabled()
    button(page, "Previous rows").click()
    expect(page.locator("#rows-range")).to_have_text("51–100")

    service.json("/call/note", {"id": 0, "text": ""})
    expect(button(page, "Notes@home")).to_have_text("Notes121")


def test_text_stays_text_and_integers_stay_exact(page, service):
    page.goto(service.url)
    call(page, "note", id="9223372036854775807", text=MARKUP)
    expect(page.locator("#call-result")).to_have_text("Done.")
    assert service.json("/tables/home/Notes")["rows"] == [{"id": 2**63 - 1, "text": MARKUP}]
    button(page, "Notes@home").click()
    expect(page.locator("#rows td")).to_have_text(["9223372036854775807", MARKUP])

    multisets = {"ints": "[9007199254740993, -1]", "texts": '["<b>", ""]', "ids": "[]", "sites": '["home"]'}
    call(page, "echo", z="-9223372036854775808", text=MARKUP, id="Red", site="annex", **multisets)
    expect(page.locator("#call-doc")).to_contain_text("Gives its arguments back.")
    expect(page.locator("#call-result td")).to_have_text(
        ["-9223372036854775808", MARKUP, "Red", "annex", "{-1, 9007199254740993}", '{"", "<b>"}', "{}", "{home}"]
    )
    expect(page.locator("main img, main script, td b:not(.who b)")).to_have_count(0)
    expect(page).to_have_title("service · Klaim-DB")


def test_it_takes_and_shows_every_type_and_a_failure(page, types_program, tmp_path):
    with serving(types_program, tmp_path) as service:
        page.goto(service.url)
        given = {"yes": "true", "price": "-1.5", "ratio": "0.30000000000000004", "day": "2024-02-29", "blob": "AP8="}
        call(page, "echo", at="2024-02-29 14:00+01", ratios="[1e100, 2]", **given)
        shown = ["true", "-1.50", "0.30000000000000004", "2024-02-29", "2024-02-29T13:00:00Z", "AP8=", "{2.0, 1e100}"]
        expect(page.locator("#call-result td")).to_have_text(shown)

        call(page, "maybe", n="7")
        expect(page.locator("#call-result td")).to_have_text(["none", "7", "none"])
        call(page, "maybe", text="none", price="2")
        expect(page.locator("#call-result td")).to_have_text(["none", "none", "2.00"])
        expect(page.locator("#call-result td i")).to_have_count(1)

        call(page, "order", lines='[{"item": "boot", "n": 2}]')
        expect(page.locator("#call-result td")).to_have_text(["1", "199.00"])
        button(page, "Sales@shop").click()
        expect(page.locator("#rows td").nth(3)).to_have_text("none")
        call(page, "order", lines='[{"item": "<b>", "n": 1}]')
        expect(page.locator("#call-result")).to_have_text("NotFound: there is no <b>")


def test_it_shows_refusals_faults_and_who_waits_and_ends_a_process(page, service):
    page.goto(service.url)
    call(page, "check", n="9223372036854775808")
    expect(page.locator("#call-result")).to_contain_text("the parameter `n`")
    call(page, "check", n="0")
    expect(page.locator("#call-result")).to_contain_text("an assertion failed")
    expect(page.locator("#faults tr", has_text="check")).to_contain_text("assert(n > 0)")

    page.get_by_label("Runs at").fill("annex")
    waiter = page.locator("#processes tr", has_text="next")
    call(page, "next")
    expect(waiter).to_contain_text("waits for a row of Jobs@annex")
    button(page, "Stop waiting").click()
    expect(waiter).to_have_count(0)

    call(page, "next")
    page.once("dialog", lambda dialog: dialog.accept())
    waiter.get_by_role("button").click()
    expect(page.locator("#call-result")).to_contain_text("an operator ended the process")

    service.process.kill()
    expect(page.locator("#connection")).to_contain_text("cannot be reached")


def test_it_asks_for_the_token(page, program, tmp_path):
    with serving(program, tmp_path, "open-sesame") as service:
        page.goto(service.url)
        page.get_by_label("Token").fill("wrong")
        button(page, "Open").click()
        expect(page.get_by_role("alert")).to_have_text("That token is wrong.")
        expect(page.locator("main")).to_be_hidden()
        page.get_by_label("Token").fill("open-sesame")
        button(page, "Open").click()
        call(page, "here'")
        expect(page.locator("#call-result td")).to_have_text("home")
        page.reload()
        expect(button(page, "Counter@home")).to_be_visible()
        assert "open-sesame" not in page.url + page.content()


def test_it_stays_usable_with_thousands_of_localities(page, program, tmp_path):
    names = [f"tenant-{number:04}" for number in range(2000)]
    add = [program, "add-locality", "--data", tmp_path, "--durability", "normal", "--like", "annex"]
    subprocess.run([*add, *names], check=True)
    with serving(program, tmp_path) as service:
        page.goto(service.url)
        expect(page.locator("#net-range")).to_have_text("1–15 of 2,003")
        expect(page.locator(".locality")).to_have_count(15)
        button(page, "Next localities").click()
        expect(page.locator(".locality h3").first).to_have_text("tenant-0012 added")
        page.get_by_label("Find a locality").fill("1999")
        expect(page.locator(".locality")).to_have_count(1)
        button(page, "Jobs@tenant-1999").click()
        expect(page.locator("#rows-range")).to_have_text("no rows")


def test_it_retries_and_deletes_stored_calls(page, tmp_path):
    with serving(build(ROOT / "examples/queue.kdb", tmp_path / "queue"), tmp_path / "data") as service:
        service.json("/call/submit", {"id": 4, "input": 0})
        service.json("/call/submit", {"id": 5, "input": 9, "due": "9000-01-01"})
        page.goto(service.url)
        rows = page.locator("#scheduled tbody tr")
        expect(rows).to_contain_text(["nothing can be shared among 0", "9000-01-01T00:00:00Z"])
        expect(page.locator("#scheduled-failed")).to_have_text("1 failed")

        page.on("dialog", lambda dialog: dialog.accept())
        rows.nth(1).get_by_role("button", name="Delete").click()
        expect(rows).to_have_count(1)
        service.json("/tables/queue/Jobs?upsert=true", [{"id": 4, "input": 4}])
        rows.get_by_role("button", name="Retry").click()
        expect(page.locator("#scheduled-body")).to_have_text("None is pending or has failed.")
        assert {"id": 4, "input": 4, "output": 90} in service.json("/call/jobs", {})["rows"]
