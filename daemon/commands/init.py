"""`starclean init`: the shipped configuration, rules and unit, fitted to this installation."""

import grp
import json
import os
import pwd
import re
import shlex
import stat
import sys
import sysconfig
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import suppress
from importlib import resources
from pathlib import Path
from typing import NamedTuple

from msgspec.structs import replace

from ...storage.errors import InputError, printable
from ..config import Config, read_config
from .shared import SYSTEM_CONFIG

_SYSTEM_FOLDER = SYSTEM_CONFIG.parent
_SYSTEM_UNITS = Path("/etc/systemd/system")
_SYSTEM_STORE = Path("/var/lib/starclean")  # the unit's StateDirectory
_HOMES = ("/home", "/root", "/run/user")  # what ProtectHome hides
_TEMPORARY = ("/tmp", "/var/tmp")  # what PrivateTmp hides
_PACKS = ("environment", "zigbee", "brick", "meters", "air_handlers")
_RULE_FILES = ("site.rules", *(f"{pack}.rules" for pack in _PACKS))
_ACCOUNT = "starclean"
_UNIT = "starclean.service"
_DROP_IN = f"{_UNIT}.d/gpu.conf"
_OPTIONS = {"store.path": "--store", "mqtt.host": "--host", "mqtt.port": "--port"}

Settings = dict[str, str | int]


class _Service(NamedTuple):
    command: list[str]
    config: Path
    store: Path
    reads: list[Path]
    user: str | None  # None is the user that systemd makes at each start
    credentials: dict[str, str]  # the files that the configuration names for them


def initialise(
    folder: Path,
    *,
    store: Path | None = None,
    host: str | None = None,
    port: int | None = None,
    gpu: bool = False,
) -> None:
    """Write what the folder lacks, renew the unit, and print the next steps. Raises InputError."""
    folder, store = _absolute(folder), store and _absolute(store)
    options = {"store.path": store and str(store), "mqtt.host": host, "mqtt.port": port}
    asked: Settings = {name: value for name, value in options.items() if value is not None}
    try:
        _initialise(folder, asked, gpu)
    except OSError as error:
        advice = "; use sudo, or name a folder of your own" * isinstance(error, PermissionError)
        reason = f"{error.filename or folder}: {error.strerror}{advice}"
        raise InputError(printable(reason)) from None


def _initialise(folder: Path, asked: Settings, gpu: bool) -> None:
    path, is_system = folder / "starclean.toml", folder == _SYSTEM_FOLDER
    units = _SYSTEM_UNITS if is_system else folder
    files: dict[Path, str] = {}
    if os.path.lexists(path):
        config = read_config(path)
        _refuse_changes(path, config, asked)
    else:
        text = _configuration({"store.path": str(_SYSTEM_STORE)} | asked if is_system else asked)
        config = _checked(text, folder)
        files = {folder / name: _shipped("configs", name) for name in _RULE_FILES} | {path: text}
    service = _service(path, config)
    unit_files = {units / _UNIT: _unit(service)}
    if gpu:
        unit_files[units / _DROP_IN] = _drop_in()

    for file, text in files.items():
        _add(file, text, 0o644)
    if not files:
        print(f"kept     {path}")
    _add(folder / "mqtt-password", "", 0o600)
    for file, text in unit_files.items():
        _renew(file, text)
    for warning in _warnings(service):
        print(f"starclean: {warning}", file=sys.stderr)
    print("", *_next_steps(service, units), sep="\n", flush=True)


def _absolute(path: Path | str) -> Path:
    if not str(path := Path(os.path.normpath(Path(path).absolute()))).isprintable():
        raise InputError(printable(f"{path}: a unit cannot name a path with a control character"))
    return path


def _shipped(package: str, name: str) -> str:
    return (resources.files(f"starclean.{package}") / name).read_text("utf-8")


def _configuration(settings: Settings) -> str:
    text = _shipped("configs", "starclean.toml")
    for setting, value in settings.items():
        section, name = setting.split(".")
        pattern = rf"^\[{section}\].*\n(?:(?!\[).*\n)*?({name} = [^#\n]*)"
        found = re.search(pattern, text, re.MULTILINE)
        assert found, setting
        line = f"{name} = {json.dumps(value, ensure_ascii=False)}"
        if found[1].endswith(" "):  # a comment follows
            line = f"{line} ".ljust(len(found[1]))
        text = text[: found.start(1)] + line + text[found.end(1) :]
    return text


def _checked(text: str, folder: Path) -> Config:
    """Read a configuration as if it were in the folder, so that a bad option leaves no trace."""
    with tempfile.TemporaryDirectory(prefix="starclean-init-") as scratch:
        draft = Path(scratch, "starclean.toml")
        draft.write_text(text, "utf-8", "backslashreplace")
        try:
            config = read_config(draft)
        except InputError as error:
            reason = re.sub(r"^:\d+: ", "", str(error).removeprefix(str(draft)))
            for setting, option in _OPTIONS.items():
                reason = reason.replace(f"`{setting}`", option)
            raise InputError(reason) from None

    def moved(path: str) -> str:
        is_beside = Path(path).is_relative_to(scratch)
        return str(folder / Path(path).relative_to(scratch)) if is_beside else path

    store = replace(config.store, path=moved(config.store.path))
    return replace(config, rules=[*map(moved, config.rules)], store=store)


def _refuse_changes(path: Path, config: Config, asked: Settings) -> None:
    present = {
        "store.path": str(_absolute(config.store.path)),
        "mqtt.host": config.mqtt.host,
        "mqtt.port": config.mqtt.port,
    }
    for setting, value in asked.items():
        if value != present[setting]:
            raise InputError(
                f"{path} exists, and init does not change it: set `{setting}` there, "
                f"and run init again without {_OPTIONS[setting]}"
            )


def _service(path: Path, config: Config) -> _Service:
    store = _absolute(config.store.path)
    if (user := _user(store)) and (path.is_relative_to(store) or _holds_others(store)):
        raise InputError(f"{store} holds other files; give the store a folder of its own")
    # The rules' folders rather than the files, as a mount would not follow an editor's new file.
    rules = [Path(name) for name in config.rules]
    folders = [file.parent for given in (path, *rules) for file in _links(given)]
    reads = [*map(_absolute, [*_installation(), *folders])]
    files = {"http-cert": config.http.cert_file, "http-key": config.http.key_file}
    credentials = {name: str(_absolute(file)) for name, file in files.items() if file}
    return _Service(_command(), path, store, reads, user, credentials)


def _holds_others(store: Path) -> bool:
    """The service may write all of its store's folder, and the next steps make it the owner."""
    try:
        names = {entry.name for entry in store.iterdir()} - {"lost+found"}
    except (FileNotFoundError, PermissionError):
        return False
    return bool(names) and names.isdisjoint({"data.mdb", "daemon.lock", "access"})


def _command() -> list[str]:
    script = Path(sysconfig.get_path("scripts"), "starclean")
    command = [str(script)] if script.exists() else [sys.executable, "-P", "-m", "starclean.daemon"]
    if re.search(r"""["'\\]""", command[0]):
        raise InputError(
            f"{command[0]}: systemd runs no command with a quote or a backslash in its path; "
            "install starclean elsewhere, such as in /opt/starclean"
        )
    return command


def _installation() -> list[Path]:
    """The environment, the Python that it was made from, and the source if it is editable."""
    pythons = [link.parent for link in _links(Path(sys.executable))]
    return [Path(sys.prefix), Path(sys.base_prefix), *pythons, Path(__file__).parents[2]]


def _links(path: Path) -> list[Path]:
    """A path, and each that its symbolic links lead through."""
    chain = [path]
    while path.is_symlink() and (path := _absolute(path.parent / path.readlink())) not in chain:
        chain.append(path)
    return chain


def _user(store: Path) -> str | None:
    """systemd hands only its own state folder to a dynamic user, so another needs a lasting one."""
    if store.is_relative_to(_SYSTEM_STORE):
        return None
    with suppress(OSError, KeyError):
        if owner := store.stat().st_uid:
            return pwd.getpwuid(owner).pw_name
    if not (caller := os.geteuid()):
        return _ACCOUNT
    try:
        return pwd.getpwuid(caller).pw_name
    except KeyError:
        return str(caller)


def _unit(service: _Service) -> str:
    folder = str(service.config.parent).replace("%", "%%")
    unit = _shipped("systemd", _UNIT).replace(":/etc/starclean/", f":{folder}/")
    for name, file in service.credentials.items():
        key = f"LoadCredential={name}:"
        unit = unit.replace(f"{key}{folder}/{name}\n", f"{key}{file.replace('%', '%%')}\n")
    unit = _set(unit, "ExecStart", _command_line(service, "run"))
    unit = _set(unit, "ExecReload", _command_line(service, "reload") + " --pid ${MAINPID}")
    unit = _set(unit, "RequiresMountsFor", _words(_outermost([*service.reads, service.store])))

    shown, stores = _hidden(service.reads), []
    mounts = [f"BindReadOnlyPaths={_words([path])}" for path in shown]
    if service.user:
        unit = _set(_set(unit, "User", service.user), "DynamicUser", "no")
        unit = re.sub(r"^StateDirectory.*\n", "", unit, flags=re.MULTILINE)
        stores = _hidden([service.store])
        mounts += [f"BindPaths={_words([path])}" for path in stores]
        mounts += [] if stores else [f"ReadWritePaths={_words([service.store])}"]
    # Nothing can be mounted inside what ProtectHome=yes hides.
    homes = "tmpfs" if any(_is_under(path, _HOMES) for path in shown + stores) else "yes"
    return _set(unit, "ProtectHome", "\n".join([homes, *mounts]))


def _command_line(service: _Service, command: str) -> str:
    program, *arguments = [*service.command, command, "--config", str(service.config)]
    return _words([program, *(argument.replace("$", "$$") for argument in arguments)])


def _drop_in() -> str:
    """Leave out the groups that this machine lacks, which would fail the start."""
    text, present = _shipped("systemd", "gpu.conf"), {group.gr_name for group in grp.getgrall()}
    [wanted] = re.findall(r"^SupplementaryGroups=(.*)", text, re.MULTILINE)
    return _set(text, "SupplementaryGroups", " ".join(g for g in wanted.split() if g in present))


def _set(unit: str, key: str, value: str) -> str:
    unit, count = re.subn(rf"^{key}=.*", lambda _: f"{key}={value}", unit, flags=re.MULTILINE)
    assert count == 1, key
    return unit


def _words(words: Iterable[Path | str]) -> str:
    """Quote as systemd.syntax(7) asks, and keep a % from being taken for a specifier."""
    texts = (str(word).replace("%", "%%") for word in words)
    return " ".join(
        text if re.fullmatch(r"[\w/.%-]+", text) else json.dumps(text, ensure_ascii=False)
        for text in texts
    )


def _is_under(path: Path, roots: Iterable[str]) -> bool:
    return any(path.is_relative_to(r) for root in roots for r in (root, os.path.realpath(root)))


def _outermost(paths: list[Path]) -> list[Path]:
    return sorted({path for path in paths if not set(path.parents).intersection(paths)})


def _hidden(paths: list[Path]) -> list[Path]:
    """The folders that the sandbox would hide, by their own names or where their links lead."""
    both = [*paths, *(Path(os.path.realpath(path)) for path in paths)]
    return _outermost([path for path in both if _is_under(path, _HOMES + _TEMPORARY)])


def _add(path: Path, text: str, mode: int) -> None:
    if os.path.lexists(path):
        print(f"kept     {path}")
    else:
        _write(path, text, mode)
        print(f"wrote    {path}")


def _renew(path: Path, text: str) -> None:
    if not path.is_file() or (old := path.read_text("utf-8", "replace")) == text:
        _add(path, text, 0o644)
        return
    copy = path.with_name(f"{path.name}.old")
    _write(copy, old, stat.S_IMODE(path.stat().st_mode))
    _write(path, text, 0o644)
    print(f"replaced {path}; the former one is {copy.name}")


def _write(path: Path, text: str, mode: int) -> None:
    """Write whole or not at all, since the next run would keep a file that a power cut left."""
    draft = path.with_name(f".{path.name}.new")
    umask = os.umask(0o022)  # under a stricter one, the service could not read its configuration
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.unlink(missing_ok=True)
        draft.touch(mode, exist_ok=False)
        with draft.open("w", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        with suppress(OSError):
            draft.unlink()
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        os.umask(umask)


def _warnings(service: _Service) -> Iterator[str]:
    if len(service.command) > 1:
        yield (
            "the service may not find this installation, which is in no environment of its own; "
            "install starclean in one, such as /opt/starclean, and run init from there"
        )
    for path in _outermost([*service.reads, service.store]):
        if _is_under(path, _TEMPORARY):
            yield f"the service needs {path}, which may be gone after a reboot"
    if service.user in (None, _ACCOUNT):
        for path in _closed([*service.reads, service.config]):
            yield f"the service's user may be unable to read {path}; open it with chmod -R o+rX"


def _closed(paths: list[Path]) -> list[Path]:
    """What keeps other users from these paths. Folders above one that is mounted do not count."""
    above = {parent for path in _hidden(paths) for parent in path.parents}
    steps = {step for path in paths for step in (path, *path.parents)} - above
    closed = [
        step
        for step in steps
        if step.exists()
        and not step.stat().st_mode & (stat.S_IXOTH if step.is_dir() else stat.S_IROTH)
    ]
    return _outermost(closed)


def _next_steps(service: _Service, units: Path) -> list[str]:
    config, store = shlex.quote(str(service.config)), shlex.quote(str(service.store))
    steps = []
    if service.user == _ACCOUNT and _ACCOUNT not in {user.pw_name for user in pwd.getpwall()}:
        steps.append(f"useradd --system --user-group --shell /usr/sbin/nologin {_ACCOUNT}")
    if service.user:  # the folder must be there to be mounted, and a trial may leave root's files
        steps += [f"install -d -m 700 {store}", f"chown -RH {service.user} {store}"]
    if units != _SYSTEM_UNITS:
        sources = [str(path) for path in (units / _UNIT, units / f"{_UNIT}.d") if path.exists()]
        steps.append(shlex.join(["cp", "-r", *sources, f"{_SYSTEM_UNITS}/"]))
    steps.append("systemctl daemon-reload")
    steps += ["systemctl enable starclean", "systemctl restart starclean"]
    lines = [f"Edit {service.config} and its rules."]
    if service.user:
        lines += ["To try it:", f"  {shlex.join(service.command)} run --config {config}"]
    lines.append("To run it as a service, whose first start compiles for a minute or more:")
    return lines + [f"  sudo {step}" for step in steps]
