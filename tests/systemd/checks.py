"""What boot.py runs inside its container. Each check builds on those before it."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Callable
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from typing import Any
from urllib.request import Request, urlopen

SOURCE = Path(__file__).parents[2]
SHIPPED_UNIT = SOURCE / "systemd/starclean.service"
UNIT = Path("/etc/systemd/system/starclean.service")
CONFIG = Path("/etc/starclean/starclean.toml")
RULES = Path("/etc/starclean/site.rules")
WATCHDOG_S = 120
PATIENCE_S = 300
HOT = "rule too_hot match (s:Sensor) then s.value <= 85\n"
COLD = "rule too_cold match (s:Sensor) then s.value >= -40\n"
# With a lasting session, the broker keeps the events for the times between two of its calls.
LISTENER = "mosquitto_sub -h 127.0.0.1 -c -i checks -q 1 -t 'starclean/out/violations/#'"

heard: dict[int, tuple[str, str, str]] = {}  # by `seq`, as an event may be sent twice


def shell(command: str) -> str:
    done = subprocess.run(command, shell=True, cwd=SOURCE, capture_output=True, text=True)
    assert done.returncode == 0, f"`{command}` failed:\n{done.stdout}{done.stderr}"
    return done.stdout.strip()


def failing(command: str, code: int) -> str:
    """Return its standard error."""
    done = subprocess.run(command, shell=True, cwd=SOURCE, capture_output=True, text=True)
    assert done.returncode == code, f"`{command}` gave {done.returncode}:\n{done.stderr}"
    return done.stderr


def unit(name: str) -> str:
    return shell(f"systemctl show starclean --value --property={name}")


def journal() -> str:
    return shell("journalctl --unit=starclean --boot --output=cat")


def status() -> dict[str, Any]:
    with urlopen("http://127.0.0.1:9464/api/status", timeout=30) as answer:
        return json.load(answer)


def wait_until(what: str, holds: Callable[[], object]) -> None:
    deadline_s = time.monotonic() + PATIENCE_S
    while not holds():
        assert time.monotonic() < deadline_s, f"Waited {PATIENCE_S} s in vain until {what}."
        time.sleep(0.5)


def wait_until_online() -> None:
    wait_until("the unit is active", lambda: unit("SubState") == "running")
    wait_until("systemd is told of the broker", lambda: unit("StatusText").startswith("online"))
    assert status()["ready"], status()


def send(sensor: str, value: float) -> None:
    update = {"op": "vertex", "id": sensor, "label": "Sensor", "attrs": {"value": value}}
    shell(f"mosquitto_pub -h 127.0.0.1 -q 1 -t starclean/in/checks -m '{json.dumps(update)}'")


def expect_violation(rule: str, sensor: str) -> None:
    """Wait for the next event, which must be this one, with the next `seq`."""
    before = dict(heard)

    def has_news() -> bool:
        for line in shell(f"{LISTENER} -W 2 || test $? = 27").splitlines():  # 27 is the timeout
            event = json.loads(line)
            heard[event["seq"]] = event["rule"], event["subject"], event["state"]
        return heard != before

    wait_until(f"{sensor} is reported", has_news)
    assert heard == before | {len(before) + 1: (rule, sensor, "open")}, heard


def commands_in(page: str, heading: str) -> list[str]:
    section = (SOURCE / page).read_text().partition(f"\n## {heading}\n")[2]
    block = section.partition("```sh\n")[2].partition("```")[0]
    assert block, f"{page} has no commands under {heading}."
    return block.replace("sudo ", "").splitlines()


def use_shipped_unit() -> None:
    """`init` adds the folder of this box's Python to one line, and must change nothing else."""
    written, shipped = (
        re.sub(r"(?m)^RequiresMountsFor=.*", "", file.read_text()) for file in (UNIT, SHIPPED_UNIT)
    )
    assert written == shipped, UNIT.read_text()
    shutil.copyfile(SHIPPED_UNIT, UNIT)


def install_and_start() -> str:
    for command in commands_in("docs/broker.md", "Queues"):
        shell(command)
    shell(f"{LISTENER} -E")
    for command in commands_in("docs/operations.md", "Install"):
        print(f"  $ {command}")
        if command == f"sudoedit {RULES}":
            RULES.write_text(HOT)
            use_shipped_unit()
        else:
            shell(command)
    assert shell(f"cmp {unit('FragmentPath')} {SHIPPED_UNIT}") == unit("DropInPaths") == ""
    assert (unit("SubState"), unit("UnitFileState")) == ("running", "enabled")
    wait_until_online()
    send("first", 99)
    expect_violation("too_hot", "first")
    assert unit("NRestarts") == "0"
    began, ready = (int(unit(f"{at}TimestampMonotonic")) for at in ("ExecMainStart", "ActiveEnter"))
    return f"The daemon was ready after {(ready - began) / 1e6:.0f} s, and reported a reading."


def sandbox() -> str:
    process = Path("/proc", unit("MainPID"))
    facts = dict(re.findall(r"(?m)^(\w+):\s+(\S+)", (process / "status").read_text()))
    assert 61184 <= int(facts["Uid"]) <= 65519, facts  # systemd's range for dynamic users
    assert (int(facts["CapBnd"], 16), facts["NoNewPrivs"]) == (0, "1"), facts
    # The container has filters of its own, which this process shares.
    [own] = re.findall(r"Seccomp_filters:\s+(\d+)", Path("/proc/self/status").read_text())
    assert int(facts["Seccomp_filters"]) > int(own), facts
    for folder in ("etc/starclean", "opt/starclean"):
        assert os.statvfs(process / "root" / folder).f_flag & os.ST_RDONLY, folder
    assert Path("/var/lib/starclean/data.mdb").is_file()
    assert any(Path("/var/cache/starclean/").rglob("*.nbc")), "No compiled kernel was saved."
    return f"It runs as the dynamic user {facts['Uid']}, and has written its store and its cache."


def reload() -> str:
    process = unit("MainPID")
    send("frozen", -99)
    RULES.write_text(HOT + COLD)
    shell("systemctl reload starclean")
    expect_violation("too_cold", "frozen")

    RULES.write_text("rule unfinished match")
    failing("systemctl reload starclean", 1)
    wait_until("the refusal is logged", lambda: "the reload was refused" in journal())
    wait_until("the mistake is shown", lambda: "last good rules" in unit("StatusText"))
    assert (unit("ActiveState"), unit("MainPID")) == ("active", process)
    assert f"{RULES}:1:" in failing("starclean reload", 2)
    send("second", -99)
    expect_violation("too_cold", "second")

    RULES.write_text(HOT + COLD)
    shell("starclean reload")
    wait_until_online()

    settings = CONFIG.read_text()
    CONFIG.write_text(f"unknown = 1\n{settings}")
    failing("systemctl reload starclean", 1)
    wait_until("the mistake is shown", lambda: "next start will fail" in unit("StatusText"))
    wait_until("the reload has ended", lambda: unit("SubState") == "running")
    CONFIG.write_text(settings)
    shell("systemctl reload starclean")
    wait_until_online()
    assert (unit("MainPID"), unit("NRestarts")) == (process, "0")
    return "The same process took up a new rule, and a file with a mistake failed the reload."


def recovers_from(number: signal.Signals, result: str) -> float:
    """Return the seconds from the signal until systemd gave the process up."""
    process, restarts, store = unit("MainPID"), int(unit("NRestarts")), status()["store"]
    assert int(process) > 1
    os.kill(int(process), number)
    sent_s = time.monotonic()
    send(f"after-{number.name}", 99)
    wait_until("systemd gives the process up", lambda: unit("MainPID") != process)
    took_s = time.monotonic() - sent_s
    wait_until("systemd logs the cause", lambda: f"Failed with result '{result}'" in journal())
    wait_until_online()
    assert (int(unit("NRestarts")), status()["store"]) == (restarts + 1, store)
    expect_violation("too_hot", f"after-{number.name}")
    return took_s


def kill() -> str:
    recovers_from(signal.SIGKILL, "signal")
    return "systemd restarted the daemon, which reported the reading that was sent meanwhile."


def watchdog() -> str:
    assert unit("WatchdogUSec") == f"{WATCHDOG_S // 60}min"
    first = unit("WatchdogTimestampMonotonic")
    wait_until("a sign of life comes", lambda: unit("WatchdogTimestampMonotonic") != first)
    assert "Watchdog timeout" not in journal()
    took_s = recovers_from(signal.SIGSTOP, "watchdog")
    assert "most recent call first" in journal(), "The threads' stacks were not logged."
    return f"systemd ended the frozen daemon after {took_s:.0f} s, and restarted it with no loss."


def people() -> str:
    """A secret comes as a credential, and the sandbox lets a trial and the history work."""
    told: list[str] = []

    class Hook(BaseHTTPRequestHandler):
        def do_POST(self) -> None:
            told.append(self.rfile.read(int(self.headers["Content-Length"])).decode())
            self.send_response(200)
            self.end_headers()

    hook = HTTPServer(("127.0.0.1", 0), Hook)
    threading.Thread(target=hook.serve_forever, daemon=True).start()
    (secret := CONFIG.with_name("hook-url")).write_text(f"json://127.0.0.1:{hook.server_port}/h")
    secret.chmod(0o600)
    (drop_in := UNIT.with_suffix(".service.d") / "hook.conf").parent.mkdir()
    drop_in.write_text(f"[Service]\nLoadCredential=hook-url:{secret}\n")
    CONFIG.write_text(f'{CONFIG.read_text()}\n[[notify]]\nurl_file = "hook-url"\n')
    shell("systemctl daemon-reload && systemctl restart starclean")
    wait_until_online()
    shell("starclean mute first --for 1h")
    send("told", 99)
    wait_until("the webhook is told", lambda: any("told" in body for body in told))
    assert "muted first" in shell("starclean history first")
    assert "value 99" in shell("starclean history told --readings")

    token = shell("starclean token add checks")
    headers = {"Authorization": f"Bearer {token}", "Content-Type": "application/json"}
    body = json.dumps({"text": COLD}).encode()
    with urlopen(Request("http://127.0.0.1:9464/api/page/trial", body, headers), timeout=90) as got:
        assert "frozen" in (answer := got.read().decode()), answer
    assert "is taking updates" in shell("starclean status")
    return "A mute, a notification, the history, a token and the trial of a rule all work."


def stop() -> str:
    shell("systemctl stop starclean")
    assert [*map(unit, ("ActiveState", "Result", "ExecMainStatus"))] == ["inactive", "success", "0"]
    told = shell("mosquitto_sub -h 127.0.0.1 -t starclean/status -C 1 -W 30")
    assert json.loads(told)["state"] == "offline", told
    shell("starclean verify")
    assert "no daemon is running" in failing("starclean reload", 1)
    return "The daemon exited with code 0, and left a sound store."


def main(passed: Path) -> None:
    if os.environ.get("INVOCATION_ID") is None or Path("/srv/starclean") != SOURCE:
        sys.exit("These checks change the system that they run on. Run `make test-systemd`.")
    print(shell("systemctl --version").splitlines()[0])
    checks = [install_and_start, sandbox, reload, kill, watchdog, people, stop]
    for count, check in enumerate(checks):
        try:
            print(f"passed {check.__name__}: {check()}")
        except Exception:
            print(f"FAILED {check.__name__}", traceback.format_exc(), sep="\n")
            print("The unit's log ends like this:", *journal().splitlines()[-40:], sep="\n")
            sys.exit(f"{count} passed, 1 failed, {len(checks) - count - 1} skipped")
    print(f"{len(checks)} passed, 0 failed")
    passed.touch()


if __name__ == "__main__":
    main(Path(sys.argv[1]))
