"""From a record to its updates, by the settings of its source."""

import functools
import re
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from typing import Any

from ...storage.errors import InputError
from ...storage.memory.values import Value
from ...storage.messages.timestamps import as_ts, read_time, zone_named
from .formats import Record, Update
from .payloads import Fields, Flattened, as_value, bare_value
from .settings import Source

_PLACE = re.compile(r"\{([^{}]+)\}")
_WORDS = {"on": True, "yes": True, "true": True, "1": True}
_WORDS |= {"off": False, "no": False, "false": False, "0": False}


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


class Mapper:
    def __init__(self, source: Source) -> None:
        self._source, self._zone = source, zone_named(source.zone) if source.zone else None
        self._picked = source.pick and _by_both_names(dict.fromkeys(source.pick))
        self._rename, self._types, self._scale, self._offset = map(
            _by_both_names, (source.rename, source.types, source.scale, source.offset)
        )
        self._changed = {*self._types, *self._scale, *self._offset}
        self._time_names = {source.time, _flat(source.time)} if source.time else set()

    def updates(self, record: Record, captures: dict[str, str]) -> Iterator[Update]:
        source, known = self._source, record.fields | captures
        vertex = filled(source.id, known) if source.id else record.id
        if not vertex:
            has = ", ".join([*known][:30])[:500] or "nothing"
            raise InputError(f'`id = "{source.id}"` names what the message lacks; it has {has}')
        ts = self._ts(record)
        timed = {} if ts is None else {"ts": as_ts(ts)}
        label = (filled(source.label, known) if source.label else None) or record.label
        attrs = self._attributes(record.fields, known)
        yield {"op": "vertex", "id": vertex, **_labelled(label), "attrs": attrs, **timed}
        moved = set()
        for edge in source.edges:
            if target := filled(edge.to, known):
                # Of several edges with one label, the first clears those that the vertex had.
                op = "edge" if edge.label in moved else "move_edge"
                moved.add(edge.label)
                yield {"op": "vertex", "id": target, **_labelled(edge.to_label), **timed}
                yield {"op": op, "src": vertex, "label": edge.label, "dst": target, **timed}

    def _ts(self, record: Record) -> int | None:
        source = self._source
        for name in self._time_names:
            if (value := record.fields.get(name)) is not None:
                try:
                    return read_time(value, source.time_unit, self._zone, source.time_format)
                except ValueError as error:
                    raise InputError(f"`{name}` {error}".replace("ZONE", "`zone`")) from None
        return record.ts

    def _attributes(self, fields: Fields, known: Fields) -> Fields:
        attrs: Fields = {}
        for name, value in fields.items():
            new = _new_name(self._rename, name)
            if name not in self._time_names and self._is_picked(fields, name, new):
                is_changed = name in self._changed or new in self._changed
                attrs[new] = self._converted(name, new, value) if is_changed else value
        for name, value in self._source.attrs.items():
            if (value := filled(value, known) if isinstance(value, str) else value) is not None:
                attrs[name] = self._converted(name, name, value)
        return attrs

    def _is_picked(self, fields: Fields, old: str, new: str) -> bool:
        if (picked := self._picked) is None or old in picked or new in picked:
            return True
        return any(parent in picked for parent in _parents(fields, old))

    def unmatched(self, records: Sequence[Record]) -> Iterator[tuple[str, str]]:
        """Yield each setting, and each name in it, that fits no field of these records."""
        source = self._source
        old = {name for record in records for name in record.fields}
        both = old | {_new_name(self._rename, name) for name in old}
        parents = {p for r in records for name in r.fields for p in _parents(r.fields, name)}
        typed = both | source.attrs.keys()
        for setting, names, known in (
            ("pick", source.pick or (), both | parents),
            ("rename", source.rename, old),
            ("types", source.types, typed),
            ("scale", source.scale, typed),
            ("offset", source.offset, typed),
            ("time", [source.time] if source.time else (), old),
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
