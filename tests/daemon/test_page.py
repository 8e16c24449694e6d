"""The page, in headless Chromium."""

import shlex
import time

import pytest
from browser import Browser
from harness import HOST, NEIGHBOURS, ROOM, edge, only_mosquitto, reading, vertex, wait_for

from starclean.daemon.web.accounts import add_user

pytestmark = only_mosquitto

MARKUP = "<img src=x onerror=\"document.title='1'\">&amp;\x1b[2J\u202e#+/"
SHOWN = "<img src=x onerror=\"document.title='1'\">&amp;\\u{1b}[2J\\u{202e}#+/"
RULES = """
rule link match (s:Sensor) then s.online = true severity critical fix none
rule floor_of_room match (s:Sensor)-[:in]->(r:Room) then s.floor = r.floor
"""


@pytest.fixture
def browser(site):
    with Browser(site.folder) as browser:
        yield browser
        assert "Runtime.exceptionThrown" not in [event["method"] for event in browser.events]
        logged = [e["params"]["entry"] for e in browser.events if e["method"] == "Log.entryAdded"]
        assert [entry for entry in logged if entry["source"] != "network"] == []
        asked = [e["params"]["request"]["url"] for e in browser.events if "request" in e["params"]]
        assert asked and all(url.startswith((origin(site), "data:")) for url in asked)


def origin(site):
    return f"http://{HOST}:{site.http_port}/"


def says(browser, selector, words):
    wait_for(lambda: any(words in text for text in browser.texts(selector)))


def hurry(browser):
    browser.run("dispatchEvent(new Event('redraw'))")


def focused(browser):
    return browser.run("document.activeElement.ariaLabel ?? document.activeElement.textContent")


def tab_to(browser, label):
    for _ in range(60):
        browser.press("Tab")
        if focused(browser) == label:
            return
    pytest.fail(f"the keyboard does not reach {label}")


def fits_and_has_no_markup(browser):
    assert browser.texts("img, i") == [] and browser.run("document.title") == "starclean"
    for width in 360, 1280:
        browser.resize(width, 800)
        assert browser.run("document.documentElement.scrollWidth") <= width


def test_each_view_shows_text_as_text_at_both_widths(site, browser):
    client = site.start(
        f"{NEIGHBOURS}\nrule `<i>range` match (s) then s.value < 50\n"
        "rule feed match (a:AHU), (v:VAV) then (a)-[:feeds]->(v)\n"
        "rule hot match (a:AHU)-[:trips now]->(a) then (a)-[:overheats within 0..2h]->(a)\n"
        "rule never match (s:Sensor) where s.value between 5 and 1 then s.value = 2"
    )
    for message in ROOM:
        client.send(message)
    client.send([reading(f"t{number}", 2**63 - 1) for number in range(60)])
    client.send([vertex("ahu", "AHU"), vertex("box", "VAV"), edge(MARKUP, "in", "lab")])
    client.send(reading(MARKUP, 21, label="Sensor", ts=time.time() - 600))
    client.send(reading(MARKUP, 88))
    client.send(edge("ahu", "trips", "ahu") | {"ts": time.time()})
    client.settle()
    browser.call("Page.navigate", url=origin(site))
    browser.shows("#levels strong", ["0", "63", "0", "0"])
    assert browser.texts("#health") == ["Taking updates"] and len(browser.texts(".alarm")) == 50
    browser.click("#alarms .more button")
    says(browser, ".alarm .head", f"t0: value was {2**63 - 1}")
    [new] = [event["new"] for event in client.events if "new" in event]
    fix = f"{SHOWN}: value should be {new}, not 88"
    assert set(browser.texts("#fixes .head")) == {fix, "ahu: -[feeds]-> box should be there"}
    says(browser, "#predictions .head", "ahu: -[overheats]-> ahu is expected from")
    fits_and_has_no_markup(browser)
    browser.enter("search", "T59")
    browser.shows(".alarm a.device", ["t59"])
    browser.enter("search", "")
    browser.enter("rule", "neighbours_agree")
    browser.shows("#findings a.device", [SHOWN, SHOWN])

    browser.click(".alarm a.device")
    says(browser, "#account h3", "Breaks <i>range")
    assert "s1: y.value = 21.2" in browser.texts("#account p")
    drawn = [f"{SHOWN} (Sensor)", "lab (Room)", "s1 (Sensor)", "s2 (Sensor)", "s3 (Sensor)"]
    assert browser.texts("#graph title") == drawn and len(browser.texts("#graph line")) == 4
    assert len(browser.texts("#graph .violated.fixed")) == 1
    browser.shows("#legend a", ["s1", "s2", "s3"])
    assert len(browser.texts("#plot .mark.fixed")) == len(browser.texts("#plot .mark.clean")) == 1
    browser.run("document.getElementById('plot').focus()")
    browser.press("End")
    says(browser, "#pointed", "88, replaced by 21.")
    browser.press("ArrowLeft")
    browser.shows("#pointed b", ["21"])
    fits_and_has_no_markup(browser)
    client.send(reading(MARKUP, 21))
    browser.shows("#present", [])
    says(browser, "#past .facts", "broke neighbours_agree · for")
    browser.run("location.hash = 'vertex=box'")
    browser.shows("#graph title", ["box (VAV)", "ahu (AHU)"])
    assert len(browser.texts("#graph line.deduced")) == 1

    browser.click("#to-devices")
    says(browser, ".pager", "1 to 50 of 66")
    browser.click("th.device button")
    says(browser, "tbody tr:first-child a.device", SHOWN)
    fits_and_has_no_markup(browser)
    browser.click(".pager button:last-child")
    browser.shows("tbody a.device", [f"t{number}" for number in range(44, 60)])
    browser.enter("device-search", "LAB")
    browser.shows("tbody a.device", [SHOWN, "s1", "s2", "s3"])

    browser.click("#to-rules")
    says(browser, ".rule pre", "rule `<i>range` match (s) then s.value < 50")
    says(browser, ".rule:last-child .notice", "is never true")
    browser.enter("trial-text", "rule r match (s)\nthen s.value == 1")
    browser.click("#try")
    says(browser, "#trial-state", "Line 2, column 15: expected")
    assert browser.run("document.activeElement.selectionStart") == 31
    browser.enter("trial-text", "rule r match (s:Sensor) then s.value > 21.1")
    browser.click("#try")
    browser.shows("#trial-outcome .head", [f"{SHOWN}: value was 21"])
    fits_and_has_no_markup(browser)

    site.stop()
    hurry(browser)
    says(browser, "#problems", "does not answer")


def test_an_operator_answers_by_keyboard_and_others_are_refused(site, browser):
    client = site.start(RULES)
    client.send([vertex("gw", "Gateway"), vertex("hall", "Room", floor=1)])
    for name in "abcd":
        client.send([vertex(name, "Sensor", online=False), edge(name, "via", "gw")])
    client.send([vertex("e", "Sensor", online=True, floor=7), edge("e", "in", "hall")])
    client.settle()
    browser.resize(360, 740)
    browser.call("Page.navigate", url=origin(site))
    cause = "gw: 4 of 4 devices behind it break link"
    browser.shows(".alarm .head", [cause, "e: floor was 7"])
    tab_to(browser, "Mute gw")
    browser.press("Enter")
    browser.enter("note", "it's <i>off")
    browser.click("#confirm")
    says(browser, "#refusal", "there are no users")
    [command] = browser.texts("#refusal pre")
    assert site.api("status")["mutes"] == [] and browser.texts("i") == []
    browser.press("Escape")
    assert site.command(*shlex.split(command)[1:]).returncode == 0
    hurry(browser)
    browser.shows(".alarm .head", ["e: floor was 7", cause])
    assert browser.texts(".alarm .note")[0].endswith(": it's <i>off")
    assert focused(browser) == "Unmute gw"  # though its row has moved
    tab_to(browser, "4 devices")
    browser.press("Enter")
    browser.shows(".members a.device", [*"abcd"])

    def log_in(name, password):
        wait_for(lambda: browser.texts("#login[open]"))
        browser.enter("name", name)
        browser.enter("password", "")
        browser.run("document.getElementById('password').focus()")
        browser.type(password)
        browser.press("Enter")

    def do(label):
        browser.click(f"[aria-label='{label}']")
        browser.click("#confirm")
        browser.shows("dialog[open]", [])

    add_user(site.folder / "data", "vera", "viewer", "a viewer's word")
    add_user(site.folder / "data", "otto", "operator", "an operator's word")
    hurry(browser)
    log_in("vera", "a guess")
    says(browser, "#login-error", "password is wrong")
    log_in("vera", "a viewer's word")
    browser.shows("dialog[open], #overview[hidden]", [])
    browser.click("[aria-label='Unmute gw']")
    browser.click("#confirm")
    says(browser, "#refusal", "vera is a viewer")
    browser.click("#refusal button")
    log_in("otto", "an operator's word")
    browser.shows("#login[open]", [])
    browser.click("#confirm")
    browser.shows("#mutes", [])

    tab_to(browser, "Mute e")
    browser.press("Enter")
    tab_to(browser, "Mute")
    browser.press("Enter")
    says(browser, "#mutes", "e: floor_of_roomMuted by otto until")
    browser.click("[aria-label='Acknowledge gw']")
    client.send([vertex("f", "Sensor", online=False), edge("f", "via", "gw")])
    client.settle()
    browser.click("#confirm")
    says(browser, ".alarm.critical", "4 muted or acknowledged")  # and not the one that was unseen
    do("Accept the fix of floor of e")
    says(browser, "#decided", "floor from 7 to 1Fix accepted by otto")
    do("Undo e")
    do("Reject the fix of floor of e")
    says(browser, "#decided", "Fix rejected by otto")
    browser.shows("#fixes", [])
    browser.click("#decided a.device")
    says(browser, "#past", "Fix accepted by otto")
    browser.click("#session button")
    wait_for(lambda: browser.texts("#login[open]"))
    assert browser.texts(".rows li") == []
