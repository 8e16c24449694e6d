"""TLS, certificates, passwords, WebSockets, MQTT 5 and the ACL, with the shipped settings."""

import json
import re
import subprocess
from contextlib import ExitStack

import pytest
import state
from harness import (
    CONFIGS,
    HOST,
    RANGE,
    Broker,
    Client,
    Site,
    free_port,
    has_websockets,
    need_websockets,
    program,
    reading,
    told,
    wait_for,
)

SECRET = "sésame open"
TLS = {"tls": True, "ca_file": "ca.crt"}
LOGIN = {"username": "starclean", "password_file": "password"}
CERTIFIED = TLS | {"cert_file": "starclean.crt", "key_file": "starclean.key"}


def certify(folder, name, *options):
    command = [
        program("openssl"),
        "req",
        "-x509",
        "-newkey",
        "ec",
        "-nodes",
        "-subj",
        f"/CN={name}",
    ]
    command += ["-pkeyopt", "ec_paramgen_curve:P-256", "-keyout", f"{name}.key"]
    subprocess.run(
        [*command, "-out", f"{name}.crt", *options], cwd=folder, check=True, capture_output=True
    )


@pytest.fixture
def secure(tmp_path):
    """A site whose `ports` stand for those in the shipped file."""
    certify(tmp_path, "ca")
    signed = ["-CA", "ca.crt", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:FALSE"]
    certify(tmp_path, "broker", *signed, "-addext", f"subjectAltName=IP:{HOST}")
    certify(tmp_path, "starclean", *signed)
    (tmp_path / "password").write_text(f"{SECRET}\r\n")
    users = ("starclean", "device", "inventory")
    (tmp_path / "passwords").write_text("".join(f"{user}:{SECRET}\n" for user in users))
    subprocess.run([program("mosquitto_passwd"), "-U", tmp_path / "passwords"], check=True)
    (tmp_path / "starclean.acl").write_text((CONFIGS / "starclean.acl").read_text())

    ports = {port: free_port() for port in (8883, 8884, 8084)}
    text = (CONFIGS / "mosquitto-secure.conf").read_text().replace("listener 1883 127.0.0.1", "")
    text = text if has_websockets() else text.replace("protocol websockets", "")
    text = re.sub(r"/etc/mosquitto(/certs)?", str(tmp_path), text)
    text = re.sub(
        r"listener (\d+)", lambda m: f"listener {ports[int(m[1])]} {HOST}\nsocket_domain ipv4", text
    )
    with Broker("mosquitto", tmp_path, text) as broker, ExitStack() as stack:
        site = Site(stack, tmp_path, broker.port)
        site.ports, site.broker = ports | {1883: broker.port}, broker
        site.connect(login=("inventory", SECRET))
        yield site


@pytest.mark.parametrize(
    ("port", "settings", "source"),
    [
        (8883, TLS | {"username": "starclean"}, "environment"),
        (8884, CERTIFIED | {"protocol": "5", "key_file": ""}, "systemd"),
        (8084, TLS | LOGIN | {"transport": "websockets"}, "file"),
    ],
)
def test_each_way_in_carries_much_and_keeps_its_session(secure, port, settings, source):
    if "transport" in settings:
        need_websockets()
    (secure.folder / "mqtt-key").symlink_to("starclean.key")
    environment = {
        "environment": {"STARCLEAN_MQTT_PASSWORD": SECRET},
        "systemd": {"CREDENTIALS_DIRECTORY": str(secure.folder)},
    }.get(source, {})
    secure.configure(mqtt={"port": secure.ports[port], **settings})
    client = secure.start(RANGE, **environment)
    client.send([reading(f"s{number}", 99) for number in range(3000)])
    client.settle()
    secure.stop()
    assert SECRET not in secure.log and "trying again" not in secure.log
    client.send(reading("away", 99)).wait_for_publish()
    secure.start(**environment)
    client.settle()
    assert len(state.after(client.events)[0]) == len(client.events) == 3001


def test_a_refusal_says_why_and_mended_files_need_no_restart(secure):
    folder, wrong = secure.folder, "not the password"
    good = (folder / "ca.crt").read_text()
    certify(folder, "stranger")
    (folder / "ca.crt").write_text((folder / "stranger.crt").read_text())
    (folder / "mqtt-password").write_text(wrong)
    secure.configure(mqtt={"port": secure.ports[8883], "username": "starclean", **TLS})
    secure.launch(RANGE, CREDENTIALS_DIRECTORY=str(folder))
    secure.wait_for_log("certificate verify failed")
    (folder / "ca.crt").write_text(good)
    secure.wait_for_log("Not authorized (check the password")
    shown = secure.log + secure.get("/api/status")[1] + secure.get("/readyz")[1]
    (folder / "mqtt-password").write_text(SECRET)
    secure.wait_for_log("online at")
    assert wrong not in shown and SECRET not in secure.log


@pytest.mark.parametrize(
    ("port", "settings", "cause"),
    [
        (8884, TLS, "`cert_file`"),
        (8883, LOGIN, "`tls`"),
        (8883, TLS | LOGIN | {"host": "localhost"}, "not valid for 'localhost'"),
    ],
)
def test_a_link_that_cannot_be_made_names_its_cause(secure, port, settings, cause):
    secure.configure(mqtt={"port": secure.ports[port], **settings})
    secure.launch(RANGE)
    secure.wait_for_log("trying again")
    secure.stop()
    assert cause in secure.log and "online" not in secure.log


def test_the_acl_guards_truth_and_refused_events_wait(secure):
    acl = secure.folder / "starclean.acl"
    shipped = acl.read_text()
    secure.configure(mqtt=LOGIN | {"protocol": "5"}, limits={"outbox_events": 5})
    client = secure.start(RANGE)
    device = Client(secure.ports[1883], login=("device", SECRET))
    try:
        device.send(reading("forged", 99, trusted=True), "truth/a")
        device.send({"type": "violation", "seq": 9}, "out/violations/in_range")
        device.send(reading("reported", 99)).wait_for_publish()
    finally:
        device.close()
    client.send(reading("stated", 99, trusted=True), "truth/a")
    client.settle()
    assert told(client.events) == [(1, "open", "reported"), (2, "open", "stated")]

    acl.write_text(shipped.replace("topic write starclean/out/#\n", ""))
    secure.broker.reload()
    wait_for(lambda: client.send(b"?") and "the broker refuses starclean/out/" in secure.log)
    for number in range(400):  # so that the broker's answers lie behind a full inbox
        client.send(json.dumps(reading(f"s{number}", 99)).encode().ljust(50_000))
    secure.wait_for_log("leaving messages with the broker")
    assert "not authorized" in secure.get("/api/status")[1]
    acl.write_text(shipped)
    secure.broker.reload()
    client.settle()
    assert len(state.after(client.events)[0]) == 402
