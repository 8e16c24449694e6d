"""Users, tokens and TLS on the daemon's HTTP port."""

import http.client
import json
import re
import shutil
import socket
import ssl
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from ipaddress import ip_address

import pytest
from harness import (
    HOST,
    RANGE,
    commits_held_up,
    only_mosquitto,
    program,
    reading,
    starclean,
    wait_for,
)

from starclean.daemon.config import Config, StoreSettings, read_config
from starclean.daemon.health import Health
from starclean.daemon.monitoring.metrics import Metrics
from starclean.daemon.web import accounts, start
from starclean.daemon.web.api import ENDPOINTS
from starclean.daemon.web.sessions import Sessions
from starclean.daemon.web.throttle import Throttle
from starclean.storage.errors import InputError

PASSWORD = "caf\u00e9 au lait"
MUTE = {"action": "mute", "vertex": "s1", "for_s": 60}
PAGE = {"Content-Type": "application/json", "X-Starclean": "1"}


def call(site, path, body=None, headers=(), tls=None):
    """A body makes it a POST, as the page sends one. A header of None is left out."""
    headers = (PAGE if body is not None else {}) | dict(headers)
    headers = {name: value for name, value in headers.items() if value is not None}
    link = http.client.HTTPConnection(HOST, site.http_port, timeout=60)
    if tls:
        link = http.client.HTTPSConnection(HOST, site.http_port, timeout=60, context=tls)
    with closing(link):
        data = body if isinstance(body, bytes | None) else json.dumps(body)
        link.request("GET" if body is None else "POST", path, data, headers)
        answer = link.getresponse()
        answer.text = answer.read().decode()
        return answer


def log_in(site, name, password=PASSWORD, **options):
    return call(site, "/api/login", {"name": name, "password": password}, **options)


def cookie(answer):
    assert answer.status == 200, answer.text
    return {"Cookie": f'other="a b; {answer.headers["Set-Cookie"].split(";")[0]}'}


def bearer(token):
    return {"Authorization": f"Bearer {token.strip()}", "X-Starclean": None}


@only_mosquitto
def test_roles_tokens_and_other_sites(site):
    client, store = site.start(RANGE), site.folder / "data"
    client.send(reading("s1", 99))
    client.settle()
    session = json.loads(call(site, "/api/session").text)
    assert session == {"who": None, "role": None, "has_users": False}
    refused = call(site, "/api/actions", MUTE)
    assert refused.status == 401 and "starclean user add" in refused.text
    assert call(site, "/api/state", headers=bearer("a proxy's own")).status == 200
    assert "frame-ancestors 'none'" in call(site, "/").headers["Content-Security-Policy"]
    assert site.get("/api/state", "HEAD") == (200, "")

    adding = "user", "add", "op", "--role", "operator", "--config", site.config
    assert starclean(*adding, input=f"{PASSWORD}\n").returncode == 0
    accounts.add_user(store, "guest", "viewer", PASSWORD)
    token = site.command("token", "add", "robot", "--role", "operator").stdout
    assert site.command("user", "list").stdout == "viewer    guest\noperator  op\n"
    assert site.command("token", "add", "op").stderr == "there is a user `op` already\n"
    file = store / "access" / "users.json"
    assert file.stat().st_mode & 0o077 == (store / "daemon.token").stat().st_mode & 0o077 == 0

    for method, path in [*ENDPOINTS, ("GET", "/metrics")]:
        assert call(site, path, {} if method == "POST" else None).status == 401
    for path in "/", "/index.html", "/healthz", "/readyz":
        assert call(site, path).status == 200
    answer = log_in(site, "op", "cafe\u0301 au lait")
    assert json.loads(answer.text) == {"who": "op", "role": "operator", "has_users": True}
    assert answer.headers["Set-Cookie"].endswith("; HttpOnly; SameSite=Strict")
    op, guest = cookie(answer), cookie(log_in(site, "guest"))
    assert call(site, "/api/state", headers=guest | {"Host": "proxy.example"}).status == 200
    assert call(site, "/metrics", headers=bearer(token)).status == 200
    assert log_in(site, "robot", token.strip()).status == 401

    local = json.loads((store / "daemon.token").read_text())["token"]
    for status, body, headers in [
        (403, MUTE, guest),
        (403, MUTE, bearer(local)),
        (401, MUTE, op | bearer("wr\xf6ng")),
        (403, MUTE, op | {"X-Starclean": None}),
        (403, MUTE, op | {"Origin": f"http://{HOST}:1"}),
        (403, MUTE, op | {"Origin": "null"}),
        (403, MUTE, op | {"Sec-Fetch-Site": "same-site"}),
        (415, MUTE, op | {"Content-Type": "text/plain"}),
        (413, MUTE | {"note": "x" * 2**20}, op),
        (400, MUTE | {"who": "another"}, op),
        (400, b'{"action": "\xff', op),
    ]:
        answer = call(site, "/api/actions", body, headers)
        assert answer.status == status and json.loads(answer.text)["error"]
    assert log_in(site, "op", headers={"Sec-Fetch-Site": "cross-site"}).status == 403
    assert call(site, "/api/logout", headers=op).status == 405
    assert json.loads(site.command("status", "--format", "jsonl").stdout)["mutes"] == []
    for who, headers in [
        ("op", op | {"Origin": f"http://{HOST}:{site.http_port}"}),
        ("op", op | {"Origin": "http://proxy.example", "X-Forwarded-Host": "proxy.example"}),
        ("robot", bearer(token)),
    ]:
        assert call(site, "/api/actions", MUTE, headers).status == 200
        [mute] = json.loads(call(site, "/api/status", headers=guest).text)["mutes"]
        assert mute["who"] == who
    assert "Breaks in_range" in site.command("explain", "s1").stdout
    for secret in PASSWORD, token.strip():
        assert secret not in file.read_text() + site.log

    second = cookie(log_in(site, "op"))
    assert call(site, "/api/logout", {}, second).status == 200
    assert [call(site, "/api/state", headers=each).status for each in (second, op)] == [401, 200]
    accounts.set_password(store, "op", "another password")
    assert site.command("user", "remove", "guest").returncode == 0
    assert site.command("token", "remove", "robot").returncode == 0
    accounts.add_user(store, "guest", "viewer", PASSWORD)
    for headers in op, guest, bearer(token):
        assert call(site, "/api/state", headers=headers).status == 401
    assert [log_in(site, "op", p).status for p in (PASSWORD, "another password")] == [401, 200]

    (store / "daemon.token").unlink()
    status = site.command("status")
    assert status.returncode == 2 and "try sudo" in status.stderr
    site.stop()


@only_mosquitto
def test_lost_users_open_nothing_and_guessing_is_slowed(site):
    store = site.folder / "data"
    file = store / "access" / "users.json"
    accounts.add_user(store, "op", "operator", PASSWORD)
    file.unlink()
    site.configure(http={"public_metrics": True, "proxies": [HOST]})
    site.start(RANGE)
    assert site.get("/api/state")[0] == 401 and site.get("/metrics")[0] == 200
    assert "users.json is missing" in site.command("status").stdout
    file.write_text('[{"name"')
    assert site.get("/api/state")[0] == 401 and "users.json is damaged" in site.log
    assert "is damaged" in site.command("token", "add", "robot").stderr
    file.unlink()

    accounts.add_user(store, "op", "operator", PASSWORD)

    def guess(number):  # the proxy appends the real address to what the caller makes up
        hops = {"X-Forwarded-For": f"192.0.2.{number}, 198.51.100.1"}
        return log_in(site, "op", "a guess", headers=hops)

    answers = [*map(guess, range(5))]
    assert {answer.status for answer in answers} == {401}
    slowed = next(answer for answer in map(guess, range(10)) if answer.status != 401)
    assert slowed.status == 429 and 1 <= int(slowed.headers["Retry-After"]) <= 60
    assert "a failed login from 198.51.100.1, as op" in site.log
    elsewhere = {"X-Forwarded-For": "198.51.100.2", "X-Forwarded-Proto": "https"}
    assert log_in(site, "op", headers=elsewhere).headers["Set-Cookie"].endswith("; Secure")

    assert "nobody can log in now" in site.command("user", "remove", "op").stderr
    assert site.get("/api/state")[0] == 401
    shutil.rmtree(file.parent)
    assert site.get("/api/state")[0] == 401
    site.stop()
    site.configure(http={"require_login": True})
    site.start()
    assert site.get("/api/state")[0] == 401


def certify(folder, name):
    """Return a client's context that trusts only the new certificate."""
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=box"
    files = "-keyout", folder / f"{name}.key", "-out", folder / f"{name}.pem"
    command = [program("openssl"), *request.split(), "-addext", f"subjectAltName=IP:{HOST}", *files]
    subprocess.run(command, check=True, capture_output=True)
    return ssl.create_default_context(cafile=folder / f"{name}.pem")


@only_mosquitto
def test_tls_is_renewed_and_nothing_shuts_out_a_probe(site):
    folder = site.folder
    old, new = certify(folder, "old"), certify(folder, "new")
    (folder / "site.rules").write_text(RANGE)
    for key, cause in [
        ("new.key", "is not the key of this certificate"),
        ("site.rules", "must be a PEM certificate and its key"),
        ("absent", "cannot read it for `http.key_file`"),
    ]:
        site.configure(http={"cert_file": "old.pem", "key_file": key})
        failed = site.command("run")
        assert failed.returncode == 2 and cause in failed.stderr

    (folder / "credentials").mkdir()
    shutil.copy(folder / "old.key", folder / "credentials" / "http-key")
    accounts.add_user(folder / "data", "op", "operator", PASSWORD)
    client = site.start(CREDENTIALS_DIRECTORY=str(folder / "credentials"))
    answer = log_in(site, "op", tls=old)
    assert answer.headers["Set-Cookie"].endswith("; Secure")
    op = cookie(answer)
    with pytest.raises((OSError, http.client.HTTPException)):
        site.get("/healthz")

    site.configure(http={"cert_file": "new.pem"})
    refused = site.command("reload")
    assert refused.returncode == 2 and "a new key takes a restart" in refused.stderr
    assert call(site, "/healthz", tls=old).status == 200
    site.configure(http={"key_file": "new.key"})
    reloaded = site.command("reload")
    assert reloaded.returncode == 0 and "restart" not in reloaded.stdout + reloaded.stderr
    assert call(site, "/api/state", headers=op, tls=new).status == 200
    assert site.command("status").returncode == 0

    def explain():
        return call(site, "/api/explain?vertex=s1", headers=op, tls=new).status

    with ThreadPoolExecutor(44) as pool, ExitStack() as stack:
        stack.enter_context(commits_held_up(site))
        client.send(reading("s1", 99))
        decoded = re.compile(r'busy_seconds_total.*"decode"} (?!0.0\n)')
        wait_for(lambda: decoded.search(call(site, "/metrics", None, op, new).text))
        calls = [pool.submit(explain) for _ in range(44)]
        wait_for(lambda: sum(each.done() for each in calls) >= 4)
        for number in range(200):
            stalled = stack.enter_context(socket.create_connection((HOST, site.http_port)))
            stalled.sendall(b"\x16\x03\x01" * (number % 2))
        for path in "/healthz", "/metrics", "/api/status":
            assert call(site, path, headers=op, tls=new).status == 200
    assert {each.result() for each in calls} == {200, 503}
    site.stop()


def test_guesses_from_elsewhere_keep_nobody_out():
    now = [0.0]
    throttle = Throttle(lambda: now[0])
    throttle.succeed("op", "2001:db8::1")
    waits = []
    for number in range(2, 14):
        throttle.fail("op", f"2001:db8::{number}")
        waits.append(throttle.wait_s("another", "2001:db8::ffff"))
    assert waits == [0, 0, 0, 0, 2, 4, 8, 16, 32, 60, 60, 60]
    assert throttle.wait_s("op", "2001:db8::1") == throttle.wait_s("op", "192.0.2.1") == 0
    throttle.fail("op", "192.0.2.1")
    assert (throttle.wait_s("op", "192.0.2.1"), throttle.wait_s("guest", "192.0.2.1")) == (60, 0)
    now[0] = 60
    throttle.fail("op", "2001:db8::2")
    assert throttle.wait_s("op", "192.0.2.1") == 0
    throttle.succeed("guest", "2001:db8::2")
    assert throttle.wait_s("op", "2001:db8::2") == 60
    now[0] = 1000
    throttle.fail("op", "2001:db8::2")
    assert throttle.wait_s("op", "2001:db8::2") == 0


def test_sessions_expire_and_are_bounded(tmp_path):
    now = [0.0]
    accounts.add_user(tmp_path, "op", "operator", PASSWORD)
    known = accounts.Accounts(tmp_path, lambda: None, are_needed=False)
    sessions, user = Sessions(known, lambda: now[0]), known.user("op")
    first, idle, *_, used = [sessions.begin(user) for _ in range(21)]
    assert not sessions.user(first) and sessions.user(idle)
    for hour in range(6, 30 * 24, 6):
        now[0] = hour * 3600
        assert sessions.user(used) == user
    assert not sessions.user(idle)
    now[0] = 30 * 86_400
    assert not sessions.user(used)


def test_bad_input_leaves_no_trace(tmp_path):
    for name, password in ("a b", PASSWORD), ("op\n", PASSWORD), ("", PASSWORD), ("op", "short"):
        with pytest.raises(InputError):
            accounts.add_user(tmp_path, name, "viewer", password)
    with pytest.raises(InputError, match="there is no user `op`"):
        accounts.remove(tmp_path, "user", "op")
    assert not [*tmp_path.iterdir()]
    for line, cause in ("key_file = 'k'", "needs `cert_file`"), ("proxies = ['box']", "addresses"):
        (tmp_path / "c.toml").write_text(f"rules = ['r']\n[http]\n{line}")
        with pytest.raises(InputError, match=f":3: .*{cause}"):
            read_config(tmp_path / "c.toml")


def test_a_network_without_users_or_without_tls_is_warned_of(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(start, "ip_address", lambda _: ip_address("192.0.2.1"))
    config = Config(["unread.rules"], store=StoreSettings(str(tmp_path)))
    for warning in "HTTP asks for no password", "passwords and tokens reach 127.0.0.1 unencrypted":
        caplog.clear()
        with start.serving(config, Health(config.mqtt, Metrics()), HOST, 0):
            [logged] = [each.message for each in caplog.records if each.levelname == "WARNING"]
        assert warning in logged
        accounts.add_token(tmp_path, warning.split()[0], "viewer")
