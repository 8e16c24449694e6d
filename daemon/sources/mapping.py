"""From a record to its updates, by the settings of its source."""

import functools
import logging
import re
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from typing import Any

from ...storage.errors import InputError
from ...storage.memory.values import Value
from ...storage.messages.timestamps import as_ts, read_time, zone_named
from .device_clocks import DeviceClocks, Verdict, is_unset
from .formats import Message, Record, Update
from .payloads import Fields, Flattened, as_value, bare_value
from .quantities import add_common_units
from ...storage.messages.quantities import CLOCK_ERROR, ERROR, OTHER_UNITS, QUANTITIES, RETAINED
from .settings import Source
from .transients import renew, stands

_PLACE = re.compile(r"\{([^{}]+)\}")
_WORDS = {"on": True, "yes": True, "true": True, "1": True}
_WORDS |= {"off": False, "no": False, "false": False, "0": False}
_GOOD = (True, 192, "good", "ok")  # 192 is OPC DA's
_TRANSIENT = ("error", "errors")
_CLOCK = "\nclock"  # the subject of `clock_error`, which is no attribute's name
_UNTIMED = Verdict(None)

log = logging.getLogger("starclean")


@functools.lru_cache(1024)
def _parts(template: str) -> list[str]:
    return _PLACE.split(template)


def names_in(template: str) -> list[str]:
    return _parts(template)[1::2]


def filled(template: str, values: Mapping[str, Value | None]) -> str | None:
    """Return None if the template names something that has no value."""
    parts = list(_parts(template))
    for place in range(1, len(parts), 2):
        value = values.get(parts[place], values.get(_flat(parts[place])))
        if value is None or value == "":
            return None
        parts[place] = _text(value)
    return "".join(parts)


def _flat(name: str) -> str:
    """A nested field may be named with dots, as well as by its flat name."""
    return name.replace(".", "_")


def _text(value: Value) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)


def _by_both_names(settings: Mapping[str, object]) -> dict:
    return {_flat(name): value for name, value in settings.items()} | dict(settings)


def _new_name(rename: Mapping[str, str], name: str) -> str:
    return rename.get(name, "id_" if name == "id" else name)


def _setting(settings: Mapping[str, Any], old: str, new: str, default: Any = None) -> Any:
    return settings.get(old, settings.get(new, default))


def is_text(source: Source, name: str) -> bool:
    """Tell whether `types` asks for this field as text."""
    if not source.types:
        return False
    new = _new_name(_by_both_names(source.rename), name)
    return _setting(_by_both_names(source.types), name, new) == "text"


def _parents(fields: Fields, name: str) -> Sequence[str]:
    """Return the flat names of the objects that a field was in."""
    if isinstance(fields, Flattened):
        return fields.parents.get(name, ())
    # A ready-made format has only kept the names. `battery_low` is not in a field `battery`.
    starts = (name[: gap.start()] for gap in re.finditer("_", name[:200]))
    return [start for start in starts if start not in fields]


def _is_among(names: Mapping[str, Any], fields: Fields, old: str, new: str) -> bool:
    """Tell whether a setting names a field, or an object that it is in."""
    return old in names or new in names or any(each in names for each in _parents(fields, old))


class Mapper:
    def __init__(self, source: Source) -> None:
        self._source, self._zone = source, zone_named(source.zone) if source.zone else None
        self._picked = None if source.pick is None else _by_both_names(dict.fromkeys(source.pick))
        self._rename, self._types, self._scale, self._offset = map(
            _by_both_names, (source.rename, source.types, source.scale, source.offset)
        )
        self._changed = {*self._types, *self._scale, *self._offset}
        self._time_names = {source.time, _flat(source.time)} if source.time else set()
        self._quality = source.quality and _flat(source.quality)
        self._good = {_text(each).lower() for each in source.good or _GOOD}
        default = _TRANSIENT if source.format == "plain" else ()
        named = default if source.transient is None else source.transient
        self._transient = _by_both_names(dict.fromkeys(named))
        # In a list of tags, a field's new name can come from the tag.
        self._named_by_tag = {k: v for k, v in self._rename.items() if source.each and names_in(v)}
        templates = [source.id, source.label, *(edge.to for edge in source.edges)]
        templates += [*self._named_by_tag.values(), *source.attrs.values()]
        self._no_readings = {
            _flat(name) for each in templates if isinstance(each, str) for name in names_in(each)
        } | {self._quality}

    def updates(self, record: Record, message: Message, clocks: DeviceClocks) -> list[Update]:
        """The first is that of the record's own vertex. Raises InputError."""
        source, known = self._source, {**record.context, **record.fields, **message.captures}
        vertex = filled(source.id, known) if source.id else record.id
        if source.format == "tasmota":  # its `id` names only the probes that it fits
            vertex = (record.device and vertex) or record.id
        if not vertex:
            has = ", ".join([*known][:30])[:500] or "nothing"
            raise InputError(f'`id = "{source.id}"` names what the message lacks; it has {has}')
        is_kept = message.is_retained or record.is_cached
        verdict = self._time(vertex, record, clocks, is_live=not (is_kept or record.is_historical))
        may_hide_error = message.is_queued and not (verdict.error or record.is_historical)
        if may_hide_error and stands(message.memory, vertex, CLOCK_ERROR):
            verdict = _UNTIMED  # a time that was ahead looks right once it has waited long enough
        timed = {} if verdict.ts is None else {"ts": as_ts(verdict.ts)}
        label = (filled(source.label, known) if source.label else None) or record.label
        attrs, transient = self._attributes(record, known, f"\n{message.topic}")
        update = {"op": "vertex", "id": vertex, **_labelled(label), "attrs": attrs, **timed}
        if record.is_historical:
            return [update]
        is_of_any_age = verdict.is_guess or ((is_kept or message.is_queued) and not timed)
        for name in QUANTITIES.intersection(attrs) if is_of_any_age else ():
            attrs[name + RETAINED], transient[name + RETAINED] = True, name
        if verdict.error:
            attrs[CLOCK_ERROR], transient[CLOCK_ERROR] = verdict.error, _CLOCK
        subjects = (f"\n{message.topic}", _CLOCK if verdict.is_current else "")
        if CLOCK_ERROR in renew(message.memory, vertex, attrs, transient, subjects, verdict.ts):
            log.warning("the clock of %r is %s, by this box's clock", vertex[:200], verdict.error)
        return [update, *self._edges(vertex, record, known, timed)]

    def _edges(self, vertex: str, record: Record, known: Fields, timed: Update) -> Iterator[Update]:
        moved = set()
        for edge in self._source.edges:
            if target := filled(edge.to, known):
                # Of several edges with one label, the first clears those that the vertex had.
                op = "edge" if edge.label in moved else "move_edge"
                moved.add(edge.label)
                yield {"op": "vertex", "id": target, **_labelled(edge.to_label), **timed}
                yield {"op": op, "src": vertex, "label": edge.label, "dst": target, **timed}
        if record.device:
            yield {"op": "edge", "src": vertex, "label": "on", "dst": record.device}

    def _time(self, vertex: str, record: Record, clocks: DeviceClocks, *, is_live: bool) -> Verdict:
        ts, sent_ts = self._ts(record), record.sent_ts
        if (telling := ts if sent_ts is None else sent_ts) is None:
            return _UNTIMED
        verdict = clocks.judge(vertex, telling, self._zone, is_live=is_live)
        if ts is None or verdict.ts is None or ts == telling or is_unset(ts):
            return verdict
        return verdict._replace(ts=min(ts, verdict.ts))

    def _ts(self, record: Record) -> int | None:
        source = self._source
        for name in self._time_names:
            if (value := record.fields.get(name, record.context.get(name))) is not None:
                try:
                    return read_time(value, source.time_unit, self._zone, source.time_format)
                except ValueError as error:
                    raise InputError(f"`{name}` {error}".replace("ZONE", "`zone`")) from None
        return record.ts

    def _attributes(self, record: Record, known: Fields, topic: str) -> tuple[Fields, dict]:
        """Also return the subject of each attribute that is transient, which can be `topic`."""
        fields, errors = record.fields, dict[str, Value]()
        attrs: Fields = {}
        transient: dict[str, str] = {}
        quality = known.get(self._quality) if self._quality else None
        flaw = None if quality is None or _text(quality).lower() in self._good else _text(quality)
        for name, value in fields.items():
            new = _new_name(self._rename, name)
            if name in self._time_names or not self._is_picked(fields, name, new):
                continue
            is_changed = name in self._changed or new in self._changed
            value = self._converted(name, new, value) if is_changed else value
            if name in self._named_by_tag:
                new = self._tag_name(name, known)
            attrs[new] = value
            if self._transient and _is_among(self._transient, fields, name, new):
                transient[new] = topic
            elif name in record.errors:
                attrs[new], errors[new] = None, record.errors[name]
            elif flaw is not None and name not in self._no_readings:
                attrs[new], errors[new] = None, f"quality {flaw}"
        add_common_units(attrs)
        for name in OTHER_UNITS.keys() & attrs.keys():
            if self._source.format != "plain":  # where each unit may have a topic of its own
                transient[name] = OTHER_UNITS[name][0]
            if name in errors:
                errors[OTHER_UNITS[name][0]] = errors.pop(name)
        if record.nulls_are_errors and None in attrs.values():
            errors = {q: "null" for q in sorted(QUANTITIES) if attrs.get(q, 0) is None} | errors
        for name, error in errors.items():
            attrs[name + ERROR], transient[name + ERROR] = error, name
        for name, value in self._source.attrs.items():
            if (value := filled(value, known) if isinstance(value, str) else value) is not None:
                attrs[name] = self._converted(name, name, value)
        return attrs, transient

    def _tag_name(self, field: str, known: Fields) -> str:
        if not (name := filled(template := self._named_by_tag[field], known)):
            raise InputError(f'the new name "{template}" of `{field}` names what a tag lacks')
        return "id_" if name == "id" else name

    def _is_picked(self, fields: Fields, old: str, new: str) -> bool:
        return self._picked is None or _is_among(self._picked, fields, old, new)

    def unmatched(self, records: Sequence[Record]) -> Iterator[tuple[str, str]]:
        """Yield each setting, and each name in it, that fits no field of these records."""
        source = self._source
        old = {name for record in records for name in record.fields}
        both = old | {_new_name(self._rename, name) for name in old}
        parents = {p for r in records for name in r.fields for p in _parents(r.fields, name)}
        told = old.union(*(record.context for record in records))
        typed = both | source.attrs.keys()
        for setting, names, known in (
            ("pick", source.pick or (), both | parents),
            ("rename", source.rename, old),
            ("types", source.types, typed),
            ("scale", source.scale, typed),
            ("offset", source.offset, typed),
            ("time", [source.time] if source.time else (), told),
            ("quality", [source.quality] if source.quality else (), told),
        ):
            yield from ((setting, name) for name in names if not {name, _flat(name)} & known)

    def _converted(self, old: str, new: str, value: Value | None) -> Value | None:
        """What is not of the wanted type stays as it is, for a rule to find."""
        is_scaled = any(name in self._scale or name in self._offset for name in (old, new))
        kind = _setting(self._types, old, new, "number" if is_scaled else None)
        if value is None or kind is None:
            return value
        if kind == "text":
            return _text(value)
        if kind == "boolean":
            return _WORDS.get(_text(value).lower().removesuffix(".0"), value)
        if isinstance(value, str):
            plain = re.sub(r"^([-+]?)0+(?=[0-9])", r"\1", value.strip())
            number = bare_value(plain if "." in plain else plain.replace(",", ".", 1))
            value = value if isinstance(number, str | bool) else number
        if value is None or isinstance(value, str):
            return value
        value = int(value) if isinstance(value, bool) else value
        if not is_scaled:
            return value
        terms = value, _setting(self._scale, old, new, 1), _setting(self._offset, old, new, 0)
        number, scale, offset = (Decimal(str(term)) for term in terms)  # so 215 * 0.1 is 21.5
        exact = number * scale + offset
        return as_value(int(exact) if all(type(t) is int for t in terms) else float(exact))


def _labelled(label: str | list[str] | None) -> Update:
    return {"label": label} if label else {}
