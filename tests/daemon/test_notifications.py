"""From an MQTT message to a webhook, a mail server and an Alertmanager."""

import gzip
import json
import subprocess
import sys
import time
from contextlib import ExitStack

import box_clock
import pytest
from harness import HOST, edge, only_mosquitto, reading, wait_for
from receivers import Alertmanager, MailServer, Webhook

from starclean.daemon.notifications.ledger_file import LedgerFile

RULES = """
rule in_range match (s) then s.value < 50 message 'It reads {s.value}.'
rule above_zero match (s) then s.value > 0 severity critical
rule not_seven match (s) then s.value != 7 severity info
"""
QUICK = {"wait_s": 0, "interval_s": 0.1}


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


def destinations(site, notify, alertmanager=()):
    site.configure()
    with site.config.open("a") as file:
        for table, some in ("notify", notify), ("alertmanager", alertmanager):
            for settings in some:
                lines = [f"{name} = {json.dumps(value)}\n" for name, value in settings.items()]
                file.writelines([f"[[{table}]]\n", *lines])


def has_told_s5(path):
    return any(e.said and e.vertex == "s5" for e in LedgerFile(path).read().entries.values())


def problems(site):
    return site.api("status")["problems"]


@only_mosquitto
def test_each_receiver_hears_of_all_despite_its_outage_and_a_crash(site, stack):
    hook, mail, manager = Webhook(stack), MailServer(stack), Alertmanager(stack)
    site.configure(history={"days": 0})
    to_manager = {"url": manager.url, "wait_s": 0}
    destinations(site, [{"url": hook.url, **QUICK}, {"url": mail.url, **QUICK}], [to_manager])
    client = site.start(RULES)
    client.send([reading("s1", 88), reading("s2", 77), reading("s3", 7)])
    wait_for(lambda: len(problems(site)) == 3)
    status = site.command("status")
    assert (
        status.returncode == 1
        and "notify 2 fail, and will wait: connection refused" in status.stdout
    )
    assert site.metrics()["destinations_failing"] == 3
    assert site.metrics()["notification_failures_total alertmanager 1"] >= 1
    for message in reading("spike", 99), reading("spike", 20), reading("s2", 20):
        client.send(message)
    client.settle()
    site.kill()

    behind = Webhook(stack).start()
    hook.start(), mail.start(), manager.start(site.folder, behind)
    site.start()
    for receiver in hook, mail:
        wait_for(lambda receiver=receiver: "spike broke" in receiver.text)
        assert "warning: s1 breaks in_range: It reads 88. (value is 88)" in receiver.text
        assert "closed: s2 broke" in receiver.text and "s3" not in receiver.text
    wait_for(lambda: manager.alerts.keys() == {"s1", "s2", "spike"})
    labels = {"alertname": "in_range", "rule": "in_range", "vertex": "s1", "severity": "warning"}
    assert manager.alerts["s1"]["labels"] == labels | {"job": "starclean"}
    assert "It reads 88." in manager.alerts["s1"]["annotations"]["summary"]

    def passed_on():
        return {(each["commonLabels"]["vertex"], each["status"]) for each in behind.received[:]}

    client.send([reading("s4", -1), reading("s5", 60)])
    wait_for(lambda: {("s1", "firing"), ("s4", "firing"), ("s5", "firing")} <= passed_on())
    wait_for(lambda: all(map(has_told_s5, (site.folder / "data/notifications").glob("*.gz"))))
    wait_for(lambda: not problems(site))
    site.kill()
    client.send(reading("s1", 20))
    clock = box_clock.BoxClock(site.folder / "clock", time.time() + 86_400)  # unlike Alertmanager's
    site.start(**{box_clock.VARIABLE: str(clock.path)})
    assert site.command("mute", "s4", "--for", "1h").returncode == 0
    assert site.command("ack", "s5").returncode == 0
    wait_for(lambda: {("s1", "resolved"), ("s4", "resolved")} <= passed_on())
    assert "s5" in manager.alerts
    for receiver in hook, mail:
        wait_for(lambda receiver=receiver: "closed: s1 no longer breaks in_range" in receiver.text)
        assert receiver.text.count("s1 breaks") == receiver.text.count("critical: s4") == 1
    assert mail.received[-1]["Subject"] == "starclean: s1 no longer breaks in_range"
    site.stop()


@only_mosquitto
def test_a_flood_and_a_dead_gateway_are_a_few_lines_while_another_receiver_hangs(site, stack):
    hook, hanging = Webhook(stack).start(), Webhook(stack).start()
    hanging.status = None
    destinations(
        site, [{"url": f"{hanging.url}?rto=3600", **QUICK}, {"url": hook.url, "wait_s": 1}]
    )
    client = site.start(RULES)
    client.send([edge(f"d{n}", "via", "gw1") for n in range(200)])
    client.send([reading(f"d{n}", -1) for n in range(200)])
    for start in range(0, 10_000, 500):
        client.send([reading(f"s{n}", 99) for n in range(start, start + 500)])

    def counted():
        counts = (line.split()[1] for line in hook.text.splitlines() if "break in_range" in line)
        return sum(int(count.replace(",", "")) for count in counts)

    wait_for(lambda: counted() == 10_000 and hanging.requests)
    assert len(hook.received) <= 5 and max(map(len, hook.bodies)) < 1000
    assert hook.text.count("above_zero") == 1
    assert "critical: gw1: 200 of 200 devices behind it break above_zero, such as d" in hook.text
    site.stop()


@only_mosquitto
def test_routes_mutes_a_reload_and_a_restore(site, stack):
    first, second = Webhook(stack).start(), Webhook(stack).start()
    to_first = {"url": first.url, "severity": "info", "except_rules": ["above_zero"], **QUICK}
    destinations(site, [to_first])
    client = site.start(RULES)
    client.send([reading("muted", 20), reading("past", 99), reading("s1", 7), reading("s2", -1)])
    wait_for(lambda: "info: s1 breaks not_seven" in first.text)
    assert site.command("mute", "muted", "--for", "1h").returncode == 0
    for value in 99, 20, 98:
        client.send(reading("muted", value))
    client.send(reading("past", 20))
    wait_for(lambda: "past no longer" in first.text)
    assert "muted" not in first.text and "s2" not in first.text

    rules = ["above_zero", "in_range", "in_rnage"]
    to_second = {"url": second.url, "rules": rules, "link": "http://box:9464", **QUICK}
    destinations(site, [to_second, to_first])
    warning = "notify 1 names `in_rnage`, which is no rule; did you mean `in_range`?"
    assert warning in site.command("reload").stderr and warning in site.api("status")["warnings"]
    assert wait_for(lambda: second.bodies) == [
        "critical: s2 breaks above_zero: value is -1\nhttp://box:9464"
    ]
    assert site.command("backup", site.folder / "backup").returncode == 0
    assert site.command("unmute", "muted").returncode == 0
    wait_for(lambda: all("muted breaks in_range: It reads 98" in r.text for r in (first, second)))
    client.send(reading("later", 99))
    wait_for(lambda: "later breaks" in first.text)
    site.stop()
    assert site.command("restore", site.folder / "backup", "--force").returncode == 0
    site.start()
    client.send(reading("spike", 99)), client.send(reading("spike", 20))
    wait_for(lambda: "later no longer" in first.text and "closed: spike" in first.text)
    assert first.text.count("s1 breaks") == 1


@only_mosquitto
def test_a_secret_reaches_its_receiver_and_nothing_else(site, stack):
    hook, credentials = Webhook(stack).start(), site.folder / "credentials"
    hook.status, address = 403, f"{HOST}:{hook.port}"
    credentials.mkdir()
    (credentials / "hook-url").write_text(f"json://{address}/hush1?optional=yes\n")
    (site.folder / "password").write_text("hush2@/#\n")
    notify = [
        {"url_file": "/nowhere/hook-url", "name": "hook", **QUICK},
        {"url": f"ntfy://me:${{file:password}}@{address}/${{TOPIC}}?mode=private", **QUICK},
    ]
    destinations(site, notify, [{"url": f"http://me:${{TOPIC}}@{address}/hush4", "wait_s": 0}])
    client = site.start(RULES, TOPIC="hush3", CREDENTIALS_DIRECTORY=str(credentials))
    client.send(reading("s1", 88))
    wait_for(lambda: len(problems(site)) == 3)
    assert all(problem.endswith("it answers 403 Forbidden") for problem in problems(site))
    assert {(path, headers["Authorization"]) for path, headers in hook.requests[:]} == {
        ("/hush1", None),
        ("/", "Basic bWU6aHVzaDJALyM="),
        ("/hush4/api/v2/alerts", "Basic bWU6aHVzaDM="),
    }
    tried = site.command("notify-test")
    assert tried.returncode == 1 and tried.stdout.splitlines() == [
        "failed  hook: cannot read /nowhere/hook-url: No such file or directory",
        "failed  notify 2: its URL needs the environment variable TOPIC, which is not set",
        "failed  alertmanager 1: its URL needs the environment variable TOPIC, which is not set",
    ]
    shown = [site.get(path)[1] for path in ("/", "/metrics", "/api/status")]
    site.stop()
    files = [*(site.folder / "data/notifications").iterdir()]
    shown += [site.log, *(gzip.decompress(file.read_bytes()).decode() for file in files)]
    assert len(files) == 3 and not [text for text in shown if "hush" in text]


@only_mosquitto
def test_the_command_that_tries_the_destinations(site, stack):
    mail, hook = MailServer(stack).start(), Webhook(stack)
    manager = Alertmanager(stack).start(site.folder, hook)
    wrong = [{"url": hook.url}, {"url": "hush://hush@hush"}, {"url": f"mailtos{mail.url[6:]}"}]
    destinations(site, [{"url": mail.url, "name": "shift"}, *wrong], [{"url": manager.url}])
    tried = site.command("notify-test")
    assert tried.returncode == 1 and "hush" not in tried.stdout + tried.stderr
    starts = [
        "sent    shift",
        "failed  notify 2: connection refused",
        "failed  notify 3: Apprise cannot use its URL",
        "failed  notify 4: the mail server offers no STARTTLS",
        "sent    alertmanager 1",
    ]
    assert [
        line[: len(s)] for line, s in zip(tried.stdout.splitlines(), starts, strict=True)
    ] == starts
    assert "This is a test" in mail.text and "test" in manager.alerts
    assert site.command("notify-test", "shift").returncode == 0
    site.launch(RULES)
    assert site.process.wait() == 2 and "notify 3: Apprise" in site.log and "hush" not in site.log


def test_only_notify_needs_apprise(tmp_path):
    path = tmp_path / "starclean.toml"
    path.write_text(f'rules = ["a"]\n[[alertmanager]]\nurl = "http://{HOST}:1"\n')
    code = f"""
import pathlib, sys
sys.modules["apprise"] = None
from starclean.daemon import config, run
path = pathlib.Path({str(path)!r})
print(*run.channels_of(config.read_config(path)))
path.write_text('rules = ["a"]\\n[[notify]]\\nurl = "json://{HOST}:1"')
run.run(config.read_config(path))
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert done.stdout == "alertmanager 1\n" and "pip install 'starclean[notify]'" in done.stderr
