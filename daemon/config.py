"""The configuration file. configs/starclean.toml shows every setting."""

import re
import tomllib
from operator import attrgetter
from pathlib import Path
from typing import Annotated, Literal, get_args

import msgspec
from msgspec import Meta, field

from ..pipeline.gpu.start import open_gpu
from ..pipeline.operators.lateness import DEFAULT_LATENESS_S, MOST_LATENESS_S
from ..pipeline.rules.functions import RESERVED
from ..pipeline.rules.syntax import Function
from ..pipeline.state.layers import DEFAULT_ROUNDS, MOST_ROUNDS
from ..pipeline.tuning import Tuning, usable_cores
from ..storage.errors import InputError, did_you_mean, printable
from ..storage.files import read_text
from ..storage.messages.limits import Limits
from ..storage.messages.timestamps import zone_named
from .archive.settings import HistorySettings
from .http_settings import Http
from .notifications.settings import Alertmanager, Destination, Notify, fault_among
from .sources.router import Router, SettingError, route_of
from .sources.settings import EdgeSetting, FormatName, Source
from .sources.topics import fewest_filters

Text = Annotated[str, Meta(min_length=1, max_length=4096)]
TextOrNone = Annotated[str, Meta(max_length=4096)]  # "" is none
Megabytes = Annotated[int, Meta(ge=0, le=1 << 30)]

_FILES = ("password_file", "ca_file", "cert_file", "key_file")
_LONGEST_FILE = 1 << 20
_LEAST_PACKET_BYTES = 128  # and the prefix: room for the status, and for a stand-in
_CHOICES = {
    "engine.backend": '"auto", "cpu" or "gpu"',
    "mqtt.max_qos": "0 or 1",
    "mqtt.protocol": '"3.1.1" or "5"',
    "mqtt.transport": '"tcp" or "websockets"',
    "sources.format": f"one of {', '.join(get_args(FormatName))}",
    "sources.types": 'a table of "number", "text" or "boolean"',
    "sources.time_unit": '"s", "ms", "us" or "ns"',
    "models.kind": '"python", "onnx", "embedding" or "links"',
    "notify.severity": '"info", "warning" or "critical"',
    "alertmanager.severity": '"info", "warning" or "critical"',
    "log.format": '"text" or "json"',
}


class _Section(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    pass


class Mqtt(_Section, frozen=True):
    host: Text = "127.0.0.1"
    port: Annotated[int, Meta(ge=0, le=65535)] = 1883
    prefix: Text = "starclean"
    client_id: Text = "starclean"
    keepalive_s: Annotated[int, Meta(ge=2, le=65535)] = 30
    embedded: bool = False
    protocol: Literal["3.1.1", "5"] = "3.1.1"
    transport: Literal["tcp", "websockets"] = "tcp"
    websocket_path: Text = "/mqtt"
    username: TextOrNone = ""
    password_file: TextOrNone = ""
    tls: bool = False
    ca_file: TextOrNone = ""
    cert_file: TextOrNone = ""
    key_file: TextOrNone = ""
    max_packet_bytes: Annotated[int, Meta(ge=0, lt=1 << 28)] = 0
    max_in_flight: Annotated[int, Meta(ge=0, le=65535)] = 0
    max_qos: Literal[0, 1] = 1
    retain: bool = True

    @property
    def own_topics(self) -> tuple[str, ...]:
        """The starts of the topics that no source takes: updates, ground truth, and the output."""
        return tuple(f"{self.prefix}/{name}/" for name in ("in", "truth", "out", "status"))


class StoreSettings(_Section, frozen=True):
    path: Text = "data"


class ChaseSettings(_Section, frozen=True):
    rounds: Annotated[int, Meta(ge=1, le=MOST_ROUNDS)] = DEFAULT_ROUNDS


class TimeSettings(_Section, frozen=True):
    lateness_s: Annotated[int, Meta(ge=0, le=MOST_LATENESS_S)] = DEFAULT_LATENESS_S
    zone: str = "UTC"


class EngineSettings(_Section, frozen=True):
    backend: Literal["auto", "cpu", "gpu"] = "auto"
    threads: Annotated[int, Meta(ge=0, le=1024)] = 0
    host_budget_mb: Megabytes | Literal["auto"] = "auto"
    device_budget_mb: Megabytes = 0

    def tuning(self, spill_folder: Path | None = None) -> Tuning:
        """Open the GPUs that are asked for, and say how the engine is to run."""
        return Tuning(
            gpu=open_gpu(self.backend, self.device_budget_mb << 20, self.threads or usable_cores()),
            threads=self.threads or usable_cores(),
            host_budget_bytes=None if self.host_budget_mb == "auto" else self.host_budget_mb << 20,
            spill_folder=spill_folder,
        )


class LogSettings(_Section, frozen=True):
    format: Literal["text", "json"] = "text"


class CleanSettings(_Section, frozen=True):
    publish: bool = False


class HomeAssistantSettings(_Section, frozen=True):
    discovery: bool = False
    prefix: Text = "homeassistant"
    clean_values: bool = False
    max_devices: Annotated[int, Meta(ge=0, le=5000)] = 250


class Model(_Section, frozen=True):
    kind: Literal["python", "onnx", "embedding", "links"]
    path: TextOrNone = ""
    function: TextOrNone = ""
    output: TextOrNone = ""
    batched: bool = False


class Config(_Section, frozen=True):
    rules: Annotated[list[Text], Meta(min_length=1)]
    mqtt: Mqtt = field(default_factory=Mqtt)
    store: StoreSettings = field(default_factory=StoreSettings)
    http: Http = field(default_factory=Http)
    chase: ChaseSettings = field(default_factory=ChaseSettings)
    engine: EngineSettings = field(default_factory=EngineSettings)
    limits: Limits = field(default_factory=Limits)
    log: LogSettings = field(default_factory=LogSettings)
    clean: CleanSettings = field(default_factory=CleanSettings)
    home_assistant: HomeAssistantSettings = field(default_factory=HomeAssistantSettings)
    time: TimeSettings = field(default_factory=TimeSettings)
    history: HistorySettings = field(default_factory=HistorySettings)
    sources: list[Source] = field(default_factory=list)
    models: dict[str, Model] = field(default_factory=dict)
    notify: list[Notify] = field(default_factory=list)
    alertmanager: list[Alertmanager] = field(default_factory=list)

    @property
    def destinations(self) -> list[Destination]:
        return [*self.notify, *self.alertmanager]

    @property
    def functions(self) -> list[Function]:
        return [
            Function(name, m.kind, m.path, m.function or m.output, m.batched or m.kind != "python")
            for name, m in self.models.items()
        ]

    @property
    def all_filters(self) -> list[str]:
        """Those that another covers too. They are needed if the broker refuses that one."""
        own = [f"{self.mqtt.prefix}/in/#", f"{self.mqtt.prefix}/truth/#"]
        return [*own, *Router(self.sources).filters]

    @property
    def filters(self) -> list[str]:
        """What the daemon subscribes to."""
        return fewest_filters(self.all_filters)


_SETTINGS = [
    "rules",
    "sources",
    *(
        f"{section.name}.{name}"
        for section in msgspec.structs.fields(Config)
        for name in getattr(section.type, "__struct_fields__", ())
    ),
]
_OF_LISTS = [f"sources.{name}" for name in Source.__struct_fields__]
_OF_LISTS += [f"sources.edges.{name}" for name in EdgeSetting.__struct_fields__]
_OF_LISTS += [f"models.{name}" for name in Model.__struct_fields__]
_OF_LISTS += [f"{d.table}.{name}" for d in (Notify, Alertmanager) for name in d.__struct_fields__]
_LISTS = "sources", "notify", "alertmanager"


def read_config(path: Path) -> Config:
    """Return the settings, with their paths made absolute. Raises InputError."""
    text = read_text(path, _LONGEST_FILE)
    try:
        config = msgspec.convert(tomllib.loads(text), Config)
    except msgspec.ValidationError as error:
        source = re.search(r"`\$\.\w+\[(\d+)\]", str(error))
        number = int(source[1]) + 1 if source else 0
        raise _located(path, text, *_explain(str(error)), number) from None
    except (ValueError, RecursionError) as error:
        line = re.search(r"at line (\d+)", str(error))
        number = line[1] if line else len(text.splitlines())
        is_curly = re.search(
            "[\u2018\u2019\u201c\u201d]", "".join(text.split("\n")[int(number) - 1 :][:1])
        )
        hint = '; use straight quotes, as in "text"' * bool(is_curly)
        hint += "; put the settings under the first such heading" * ("twice" in str(error))
        raise InputError(printable(f"{path}:{number}: this is not TOML: {error}{hint}")) from None
    if misfit := fault_among(config.destinations):
        raise _located(path, text, *misfit)
    if fault := _fault(config):
        raise _located(path, text, *fault)
    for number, source in enumerate(config.sources, 1):
        try:
            route_of(number, source)
        except SettingError as error:
            raise _located(path, text, f"sources.{error.args[0]}", error.args[1], number) from None
    folder = path.absolute().parent
    files = {name: str(folder / file) for name in _FILES if (file := getattr(config.mqtt, name))}
    return msgspec.structs.replace(
        config,
        rules=[str(folder / name) for name in config.rules],
        mqtt=msgspec.structs.replace(config.mqtt, **files),
        store=StoreSettings(str(folder / config.store.path)),
        notify=[each.within(folder) for each in config.notify],
        alertmanager=[each.within(folder) for each in config.alertmanager],
        http=config.http.within(folder),
        models={
            name: msgspec.structs.replace(model, path=model.path and str(folder / model.path))
            for name, model in config.models.items()
        },
    )


def restart_needed_for(running: Config, changed: Config) -> list[str]:
    """Name the changed settings that a reload does not take up."""
    reloaded = "rules", "chase.", "limits.", "time."
    if running.http.cert_file and changed.http.cert_file:
        reloaded += "http.cert_file", "http.key_file"
    fixed = (name for name in _SETTINGS if not name.startswith(reloaded))
    return [f"`{name}`" for name in fixed if attrgetter(name)(running) != attrgetter(name)(changed)]


def _fault(config: Config) -> tuple[str, str] | None:
    mqtt = config.mqtt
    texts = [("rules", name) for name in config.rules] + [("store.path", config.store.path)]
    texts += [(f"mqtt.{k}", v) for k, v in msgspec.structs.asdict(mqtt).items() if type(v) is str]
    prefixes = [
        ("mqtt.prefix", mqtt.prefix),
        ("home_assistant.prefix", config.home_assistant.prefix),
    ]
    for setting, text in texts + prefixes:
        if not text.isprintable():
            return setting, "holds a control character"
    for setting, prefix in prefixes:
        if re.search(r"[+#]|^\$|/$", prefix):
            return setting, "cannot hold + or #, start with $, or end with /"
    if config.home_assistant.discovery and f"{prefixes[1][1]}/status/".startswith(mqtt.own_topics):
        return "home_assistant.prefix", "must lie outside the topics of `mqtt.prefix`"
    if not _is_host(mqtt.host):
        return "mqtt.host", 'must be a name or an address alone, such as "127.0.0.1"'
    if mqtt.port == 0 and not mqtt.embedded:
        return "mqtt.port", "can only be 0, for any free port, with `embedded = true`"
    if 0 < mqtt.max_packet_bytes < (least := _LEAST_PACKET_BYTES + len(mqtt.prefix.encode())):
        return "mqtt.max_packet_bytes", f"must be at least {least}, or 0 to learn it"
    if config.http.fault:
        return config.http.fault
    try:
        zone_named(config.time.zone)
    except ValueError as error:
        return "time.zone", str(error)
    faults = (_fault_of_model(name, model) for name, model in config.models.items())
    return next(filter(None, faults), None) or _fault_of_access(mqtt)


def _fault_of_model(name: str, model: Model) -> tuple[str, str] | None:
    if name.lower() in RESERVED:
        return f"models.{name}", "has the name of a function that is built in"
    if model.kind in ("onnx", "links") and not model.path:
        ending = "onnx" if model.kind == "onnx" else "npz"
        return f"models.{name}", f"needs `path`, its .{ending} file"
    if model.kind == "python" and (
        not model.function or bool(model.path) == (":" in model.function)
    ):
        return f"models.{name}", 'needs `path` and `function`, or function = "module:name"'
    return None


def _fault_of_access(mqtt: Mqtt) -> tuple[str, str] | None:
    """A setting that would be ignored could leave the connection less safe than it looks."""
    needs = {"password_file": "username", "ca_file": "tls", "cert_file": "tls"}
    for name, needed in (needs | {"key_file": "cert_file"}).items():
        if getattr(mqtt, name) and not getattr(mqtt, needed):
            return f"mqtt.{name}", f"needs `{needed}{' = true' * (needed == 'tls')}` as well"
    for name in ("protocol", "transport", "username", "tls") if mqtt.embedded else ():
        if getattr(mqtt, name) != getattr(Mqtt(), name):
            return f"mqtt.{name}", "cannot be changed for the embedded broker"
    if not re.fullmatch(r"/\S*", mqtt.websocket_path):
        return "mqtt.websocket_path", "must start with / and hold no space"
    return None


def _is_host(text: str) -> bool:
    try:
        text.encode("idna")
    except UnicodeError:
        return False
    return not re.search(r"[/@\s\[]", text) and text.count(":") != 1


def _explain(reason: str) -> tuple[str, str]:
    """Turn the validator's reason into a setting and what is wrong with it."""
    reason, _, where = reason.partition(" - at `$.")
    where = re.sub(r"\[(\d+|\.\.\.)\]|`$", "", where)
    if unknown := re.fullmatch(r"Object contains unknown field `(.*)`", reason, re.DOTALL):
        setting = f"{where}.{unknown[1]}".removeprefix(".")
        if unknown[1] == "password" and where not in _LISTS:
            return setting, "is no setting; use `password_file`, or $STARCLEAN_MQTT_PASSWORD"
        known = [name for name in _OF_LISTS if name[:6] == where[:6]] or [*_SETTINGS, *_LISTS]
        misplaced = [name for name in known if name.split(".")[-1] == unknown[1]]
        nearest = misplaced[0] if misplaced else did_you_mean(setting, known)
        return setting, "is no setting" + (f"; did you mean `{nearest}`?" if nearest else "")
    if where in _LISTS and "Expected `array`" in reason:
        return where, f"is a list: head each one with [[{where}]], in double brackets"
    if "missing required field `rules`" in reason or where == "rules":
        return "rules", 'must list the rule files, above any [section]: rules = ["site.rules"]'
    if where in _CHOICES:
        return where, f"must be {_CHOICES[where]}"
    return where, f"is not valid: {reason[0].lower()}{reason[1:]}"


def _located(path: Path, text: str, setting: str, cause: str, source: int = 0) -> InputError:
    """`source` is the number of the table that has the setting, in a list such as [[sources]]."""
    head = rf"^[ \t]*\[\[\s*{re.escape(setting.split('.')[0])}\s*\]\]"
    heads = [found.start() for found in re.finditer(head, text, re.MULTILINE)]
    start, end = (
        [*heads, len(text)][source - 1 : source + 1] if 0 < source <= len(heads) else (0, len(text))
    )
    name = re.escape(setting.split(".")[-1])
    place = re.compile(rf"^[^#\n]*?(?:\b{name}[\"']?\s*=|\[\s*(?:models\.)?{name}\b)", re.MULTILINE)
    found = place.search(text, start, end)
    line = text.count("\n", 0, found.start() if found else start) + 1
    return InputError(printable(f"{path}:{line}: `{setting}` {cause}"))
