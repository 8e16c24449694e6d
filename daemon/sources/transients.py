"""Attributes that hold only until the next word on their subject, such as an error code.

An update keeps the attributes that it does not name. So a source remembers which of these each
vertex has, and removes them when a message on their subject comes without them.
"""

from collections.abc import Collection, Mapping

from .formats import Memory
from .payloads import Fields


def stands(memory: Memory, vertex: str, name: str) -> bool:
    return name in (memory.get(f"transient {vertex}") or ())


def renew(
    memory: Memory, vertex: str, attrs: Fields, transient: Mapping[str, str],
    subjects: Collection[str], ts: int | None,
) -> list[str]:  # fmt: skip
    """Add to `attrs` a null for each attribute that has ended, and return those that are new.

    `transient` has the subject of each such attribute in `attrs`. The message speaks on the names
    in `attrs`, and on `subjects`.
    """
    before = memory.get(key := f"transient {vertex}") or {}
    if not (before or transient):
        return []
    kept = {}
    for name, (subject, since) in before.items():
        is_late = None not in (ts, since) and ts < since
        if is_late or not (name in attrs or subject in attrs or subject in subjects):
            kept[name] = [subject, since]
        else:
            attrs.setdefault(name, None)
    for name, subject in transient.items():
        if attrs[name] is not None and name not in kept:
            # An update without a time leaves the attribute's time as it was.
            kept[name] = [subject, before[name][1] if ts is None and name in before else ts]
    memory.put(key, kept or None)
    return [name for name in kept if name not in before]
