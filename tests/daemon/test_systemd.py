"""`starclean init`, and the unit that it writes. Nothing here installs or starts a unit."""

import os
import re
import shlex
import shutil
import stat
import subprocess
import sys
import tomllib
from contextlib import ExitStack
from importlib import resources
from pathlib import Path

import pytest
from harness import CONFIGS, HOST, STARCLEAN, Site, free_port, program, starclean

from starclean.daemon.commands import init
from starclean.daemon.config import read_config
from starclean.kernels import jit
from starclean.storage.errors import InputError

SHIPPED = Path(str(resources.files("starclean.systemd")))
UNIT = "starclean.service"
NO_SUCH_USER = 54321


@pytest.fixture(autouse=True)
def _own_temporary_folder(tmp_path_factory, monkeypatch):
    folder = str(tmp_path_factory.mktemp("scratch"))
    monkeypatch.setenv("TMPDIR", folder)
    monkeypatch.setattr("tempfile.tempdir", folder)


@pytest.fixture
def analyze():
    program("systemd-analyze")

    def run(*arguments, **environment):
        command, environment = ["systemd-analyze", *map(str, arguments)], os.environ | environment
        done = subprocess.run(command, capture_output=True, encoding="utf-8", env=environment)
        assert done.returncode == 0, done.stderr
        return done.stdout + done.stderr

    return run


def settings(unit, key):
    return re.findall(rf"^{key}=(.*)", unit.read_text(), re.MULTILINE)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_the_command_of_the_written_unit_cleans_the_sample_site(tmp_path):
    folder, port = tmp_path / "a plant", free_port()
    done = starclean("init", "a plant", "--host", HOST, "--port", port, cwd=tmp_path, umask=0o077)
    assert done.returncode == 0
    modes = {path.name: stat.S_IMODE(path.stat().st_mode) for path in (folder, *folder.iterdir())}
    readable = dict.fromkeys(["starclean.toml", "site.rules", UNIT], 0o644)
    packs = "air_handlers", "brick", "environment", "meters", "zigbee"
    readable |= {f"{pack}.rules": 0o644 for pack in packs}
    assert modes == {"a plant": 0o755, "mqtt-password": 0o600, **readable}
    assert (folder / "mqtt-password").read_bytes() == b""
    config = folder / "starclean.toml"
    [command] = settings(folder / UNIT, "ExecStart")
    assert shlex.split(command) == [STARCLEAN, "run", "--config", str(config)]
    assert shlex.join(shlex.split(command)) in done.stdout
    [reload] = settings(folder / UNIT, "ExecReload")
    assert reload == f"{command.replace(' run ', ' reload ')} --pid ${{MAINPID}}"

    written = config.read_text().replace(":9464", ":0")
    with ExitStack() as stack:
        site = Site(stack, folder, port)
        config.write_text(written.replace("embedded = false", "embedded = true"))
        site.launch()
        site.wait_for_log("online at")
        client = site.connect()
        for line in (CONFIGS / "site.jsonl").read_bytes().splitlines():
            client.send(line)
        client.settle()
        assert [event["type"] for event in client.events] == ["violation", "fix"]
        site.stop()
    assert (folder / "data" / "data.mdb").exists()


def test_the_shipped_unit_reloads_as_a_written_one_does():
    [command], [reload] = (settings(SHIPPED / UNIT, key) for key in ("ExecStart", "ExecReload"))
    assert reload == f"{command.replace(' run ', ' reload ')} --pid ${{MAINPID}}"


def test_the_configuration_is_the_shipped_one_but_for_the_options(tmp_path):
    store = tmp_path / 'a "stö#re" \\1'
    init.initialise(tmp_path / "etc", store=store, host="broker.invalid", port=8883)
    written = (tmp_path / "etc/starclean.toml").read_text()
    shipped = (CONFIGS / "starclean.toml").read_text()
    expected = tomllib.loads(shipped)
    expected["mqtt"] |= {"host": "broker.invalid", "port": 8883}
    expected["store"]["path"] = str(store)
    assert tomllib.loads(written) == expected
    assert re.findall("# .*", written) == re.findall("# .*", shipped)
    assert read_config(tmp_path / "etc/starclean.toml").store.path == str(store)


@pytest.mark.parametrize("gpu", [False, True])
@pytest.mark.parametrize("store", [None, Path("/var/lib/starclean")])
def test_systemd_finds_the_unit_sound_and_hardened(tmp_path, analyze, store, gpu):
    init.initialise(tmp_path, store=store, gpu=gpu)
    # It also remarks on the machine's other units.
    assert "starclean" not in analyze("verify", tmp_path / UNIT)
    report = analyze("security", "--offline=true", tmp_path / UNIT)
    assert float(re.search(r"exposure level for \S+ ([\d.]+)", report)[1]) <= 2.5
    assert ("char-nvidia" in report) == gpu


def test_systemd_reads_odd_paths_back(tmp_path, analyze, monkeypatch):
    monkeypatch.setattr(init, "_TEMPORARY", (str(tmp_path),))
    folder = tmp_path / '100%n ü:$HOME\'s "a\\b"'
    init.initialise(folder)
    unit = shutil.copy(folder / UNIT, tmp_path)
    assert "starclean" not in analyze("verify", unit)
    parsed = analyze("verify", unit, SYSTEMD_LOG_LEVEL="debug")
    assert f"BindReadOnlyPaths: {folder}:{folder}:rbind\n" in parsed
    assert f"BindPaths: {folder}/data:{folder}/data:rbind\n" in parsed
    assert f"RequiresMountsFor: {folder} (" in parsed
    # Variables are expanded only at the start, when $$ becomes $.
    shown = re.search(r'Command Line: .* --config "(.*)"', parsed)[1]
    assert re.sub(r"\\(.)", r"\1", shown) == f"{folder}/starclean.toml".replace("$", "$$")
    password = f"mqtt-password:{folder}/mqtt-password".replace("%", "%%")
    assert password in settings(folder / UNIT, "LoadCredential")


def test_the_unit_hands_over_the_certificate_and_users_may_come_first(tmp_path):
    config = tmp_path / "starclean.toml"
    config.write_text('rules = ["r"]\n[http]\ncert_file = "/etc/ssl/5%.pem"\nkey_file = "k"')
    (tmp_path / "data" / "access").mkdir(parents=True)
    init.initialise(tmp_path)
    loaded = settings(tmp_path / UNIT, "LoadCredential")
    assert loaded[-2:] == ["http-cert:/etc/ssl/5%%.pem", f"http-key:{tmp_path}/k"]


def test_the_default_folder_gets_a_dynamic_user_and_a_unit_in_place(tmp_path, monkeypatch, capsys):
    for name in ("FOLDER", "UNITS", "STORE"):
        monkeypatch.setattr(init, f"_SYSTEM_{name}", tmp_path / name)
    init.initialise(tmp_path / "FOLDER")
    assert read_config(tmp_path / "FOLDER/starclean.toml").store.path == str(tmp_path / "STORE")
    for key in ("User", "DynamicUser", "StateDirectory", "CacheDirectory", "ReadWritePaths"):
        assert settings(tmp_path / "UNITS" / UNIT, key) == settings(SHIPPED / UNIT, key)
    assert set(re.findall(r"sudo (\w+)", capsys.readouterr().out)) == {"systemctl"}


@pytest.mark.parametrize(("caller", "user"), [(0, "starclean"), (NO_SUCH_USER, str(NO_SUCH_USER))])
def test_a_store_elsewhere_gets_a_lasting_user(tmp_path, monkeypatch, capsys, caller, user):
    monkeypatch.setattr(init, "_HOMES", ())
    monkeypatch.setattr(init, "_TEMPORARY", ())
    monkeypatch.setattr(os, "geteuid", lambda: caller)
    unit, store = tmp_path / "etc" / UNIT, tmp_path / "disk"
    init.initialise(unit.parent, store=store)
    keys = ("User", "DynamicUser", "ReadWritePaths", "StateDirectory", "ProtectHome")
    assert [settings(unit, key) for key in keys] == [[user], ["no"], [str(store)], [], ["yes"]]
    assert f"chown -RH {user} {store}" in capsys.readouterr().out


def test_what_the_sandbox_would_hide_is_mounted(tmp_path, monkeypatch, capsys):
    home = tmp_path / "home"
    monkeypatch.setattr(init, "_HOMES", (str(home),))
    monkeypatch.setattr(init, "_TEMPORARY", (str(tmp_path / "tmp"),))
    monkeypatch.setattr(os, "geteuid", lambda: 0)
    for name in ("venv/bin", "python", "site"):
        (home / name).mkdir(parents=True)
    (home / "python").chmod(0o700)
    (home / "venv/bin/python").symlink_to("../../python/python3")
    monkeypatch.setattr(sys, "prefix", str(home / "venv"))
    monkeypatch.setattr(sys, "executable", str(home / "venv/bin/python"))
    unit = home / "site" / UNIT
    init.initialise(unit.parent, store=tmp_path / "tmp/store")
    assert settings(unit, "ProtectHome") == ["tmpfs"]
    shown = [str(home / name) for name in ("python", "site", "venv")]
    assert settings(unit, "BindReadOnlyPaths") == shown
    assert settings(unit, "BindPaths") == [str(tmp_path / "tmp/store")]
    warnings = capsys.readouterr().err
    assert f"{tmp_path}/tmp/store, which may be gone after a reboot" in warnings
    assert f"unable to read {home}/python;" in warnings


def test_a_second_run_keeps_the_users_files_and_follows_them(tmp_path, capsys):
    folder = tmp_path / "etc"
    init.initialise(folder, port=1884)
    first = contents(folder)
    init.initialise(folder, port=1884)
    assert contents(folder) == first

    edited = {
        folder / "starclean.toml": b'rules = ["site.rules"]\n[store]\npath = "../disk"\n',
        folder / "site.rules": b"// mine",
        folder / "mqtt-password": b"secret",
    }
    for path, content in edited.items():
        path.write_bytes(content)
    with pytest.raises(InputError, match=r"does not change it: set `mqtt\.port` there"):
        init.initialise(folder, port=1884)
    init.initialise(folder)
    assert contents(folder).items() >= edited.items()
    assert f"Paths={tmp_path}/disk\n" in (folder / UNIT).read_text()
    assert (folder / f"{UNIT}.old").read_bytes() == first[folder / UNIT]
    assert f"the former one is {UNIT}.old" in capsys.readouterr().out


def test_rules_that_are_there_before_the_configuration_are_kept(tmp_path, capsys):
    (tmp_path / "site.rules").write_text("// mine")
    init.initialise(tmp_path)
    assert (tmp_path / "site.rules").read_text() == "// mine"
    assert f"kept     {tmp_path}/site.rules" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("folder", "options", "message"),
    [
        ("new", {"host": "mqtt://broker:1883"}, "^--host must be a name or an address"),
        ("new", {"host": ""}, "^--host is not valid"),
        ("new", {"store": Path("full")}, "full holds other files"),
        ("new", {"store": Path("new")}, "new holds other files"),
        ("new", {"store": Path("full/starclean.toml")}, "starclean.toml: Not a directory"),
        ("two\nlines", {}, r"two\\nlines: .* control character"),
        ("full/starclean.toml", {}, "starclean.toml.*: Not a directory"),
        ("full", {}, "starclean.toml:1: this is not TOML"),
    ],
)
def test_bad_input_is_explained_and_leaves_nothing(tmp_path, monkeypatch, folder, options, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "full").mkdir()
    (tmp_path / "full/starclean.toml").write_text("rules")
    with pytest.raises(InputError, match=message):
        init.initialise(Path(folder), **options)
    assert {path.name for path in tmp_path.rglob("*")} == {"full", "starclean.toml"}


_ONE_KERNEL = """
import numpy as np
from kernels import sets
print(sets.__file__, sets.keep_distinct(np.zeros((2, 8), np.int32), *np.ones((2, 3), np.int32)))
"""


def test_kernels_are_cached_with_no_home_and_a_read_only_installation(tmp_path):
    installed, cache = tmp_path / "lib/kernels", tmp_path / "cache"
    shutil.copytree(Path(jit.__file__).parent, installed, ignore=lambda *_: ["__pycache__"])
    (installed / "__pycache__").touch()  # unlike a folder's mode, this stops root as well
    environment = {
        "CACHE_DIRECTORY": str(cache),
        "PYTHONPATH": str(installed.parent),
        "PYTHONDONTWRITEBYTECODE": "1",
        "NUMBA_DEBUG_CACHE": "1",
    }
    command = [sys.executable, "-P", "-c", _ONE_KERNEL]
    first, second = (subprocess.check_output(command, env=environment, text=True) for _ in "12")
    assert f"data saved to '{cache}/" in first
    assert f"data loaded from '{cache}/" in second and "saved" not in second
    assert second.endswith(f"{installed}/sets.py 1\n")
