"""`starclean reload`, and how commands find their configuration."""

import resource
import shlex
import signal
import socket
import stat
import subprocess
from contextlib import ExitStack

import pytest
from harness import RANGE, Site, commits_held_up, only_mosquitto, reading, told, wait_for

from starclean.daemon.commands import init, shared
from starclean.daemon.control import SOCKET
from starclean.pipeline import InputError

BROKEN = "rule broken match (s) then s.value > > \x1b"


def reload(site, rules, *options):
    (site.folder / "site.rules").write_text(rules)
    return site.command("reload", *options)


@only_mosquitto
def test_each_reload_tells_its_own_outcome_without_http(broker, tmp_path):
    (folder := tmp_path / ("a long path " * 10)).mkdir()
    with ExitStack() as stack:
        site = Site(stack, folder, broker.port)
        site.configure(http={"listen": ""})
        never_ran = reload(site, RANGE)
        assert never_ran.returncode == 1 and "no daemon is running" in never_ran.stderr
        client = site.start()
        assert stat.S_IMODE((folder / "data" / SOCKET).stat().st_mode) == 0o600
        client.send(reading("a", 70))
        client.settle()

        refused = reload(site, BROKEN)
        place, line, caret, *_ = refused.stderr.splitlines()
        assert refused.returncode == 2 and place.startswith(f"{folder}/site.rules:1:38: ")
        assert line.endswith(r"> > \x1b") and line[caret.index("^") :].startswith("> \\")
        client.send(reading("b", 99))
        client.settle()

        site.configure(mqtt={"keepalive_s": 9})
        done = reload(site, RANGE.replace("50", "80") + " rule typo match (s) then s.valeu > 0")
        assert (done.returncode, done.stdout) == (0, "reloaded: 2 rules, 1 events\n")
        assert "`mqtt.keepalive_s` takes a restart" in done.stderr and "`valeu`" in done.stderr
        client.settle()
        assert told(client.events) == [(1, "open", "a"), (2, "open", "b"), (3, "closed", "a")]

        site.kill()
        assert reload(site, RANGE).stderr == never_ran.stderr
        site.launch()
        site.wait_for_log("events so far")
        assert reload(site, RANGE).returncode == 0
        site.stop()
        assert not (folder / "data" / SOCKET).exists()


@only_mosquitto
def test_a_reload_that_is_under_way_does_not_answer_for_a_later_one(site):
    site.start(RANGE)
    marker = site.folder / "was-read"
    (site.folder / "f.py").write_text(f"open({str(marker)!r}, 'w').close()\nf = abs\n")
    site.configure(**{"models.f": {"kind": "python", "path": "f.py", "function": "f"}})
    with ExitStack() as stack:
        link, idle = (stack.enter_context(socket.socket(socket.AF_UNIX)) for _ in "12")
        with commits_held_up(site):
            site.reload(RANGE.replace("s.value", "f(s.value)"))
            wait_for(marker.exists)
            impatient = reload(site, BROKEN, "--wait-s", 1)
            assert impatient.returncode == 1 and "has not answered in 1 s" in impatient.stderr
            for each in link, idle:
                each.connect(str(site.folder / "data" / SOCKET))
            link.sendall(b"reload\n")
        assert b'"refused"' in link.recv(4096)
        site.stop()  # a client that says nothing does not hold it up
    assert "reloaded: 1 rules" in site.log


@only_mosquitto
def test_a_full_disk_puts_a_reload_off(site):
    client = site.start(RANGE)
    resource.prlimit(site.process.pid, resource.RLIMIT_FSIZE, (1 << 20, resource.RLIM_INFINITY))
    client.send([reading(f"s{number}", "x" * 60_000 + str(number)) for number in range(40)])
    site.wait_for_log("input is paused")
    done = site.command("reload")
    assert done.returncode == 1 and "will reload once it can write again" in done.stderr
    resource.prlimit(site.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    site.wait_for_log("reloaded: 1 rules")


@only_mosquitto
def test_the_units_command_also_when_the_configuration_leads_nowhere(site):
    site.start(RANGE)
    init.initialise(site.folder)
    unit = (site.folder / "starclean.service").read_text()
    line = unit.partition("\nExecReload=")[2].partition("\n")[0]
    command = shlex.split(line.replace("${MAINPID}", str(site.process.pid)))
    assert subprocess.run(command, capture_output=True, env={}, cwd="/").returncode == 0

    site.configure(store={"path": "elsewhere"})
    done = site.command("reload", *command[-2:])
    assert done.returncode == 1 and f"was sent {signal.SIGHUP.name}" in done.stderr
    site.wait_for_log("a change to `store.path` takes a restart")

    site.configure(mqtt={"prot": 1})
    done = site.command("reload", *command[-2:])
    assert done.returncode == 2 and "starclean.toml:9: `mqtt.prot` is no setting" in done.stderr
    site.wait_for_log("the next start will fail")


def test_the_folders_configuration_stands_in_only_for_an_absent_one(tmp_path, monkeypatch):
    system = tmp_path / "system.toml"
    monkeypatch.setattr(shared, "SYSTEM_CONFIG", system)
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=r"there is no .*system.toml and no \./starclean.toml"):
        shared.settings_in(None)
    (tmp_path / "starclean.toml").write_text('rules = ["local"]')
    assert shared.settings_in(None).rules == [str(tmp_path / "local")]
    with pytest.raises(InputError, match=r"system\.toml: cannot read it"):
        shared.settings_in(system)
    system.write_text('rules = ["system"]')
    assert shared.settings_in(None).rules == [str(tmp_path / "system")]
