"""From the messages of one commit to its writes, and to the answers that some of them get."""

import logging
from collections.abc import Sequence
from typing import NamedTuple

import msgspec

from ..storage.disk.retained import Addition, Seen
from ..storage.disk.store import Outgoing
from ..storage.errors import InputError
from ..storage.memory.writes import Batch
from ..storage.messages.clock import drop_future_times
from ..storage.messages.limits import Limits
from ..storage.messages.updates import decode_all
from .mqtt.packets import KEPT_OF_OVERSIZE
from .sources.router import Router

RECEIPT_LEVELS, RECEIPTS = "/$receipt/", "out/receipts"

_NOTHING = b"[]"
_SHOWN_TOPIC = 1000

log = logging.getLogger("starclean")


class Delivery(NamedTuple):
    topic: str
    payload: bytes
    is_retained: bool = False
    may_be_trusted: bool = False
    oversize: int = 0  # the size of a payload of which only the start was kept
    fingerprint: str = ""  # of its source; it has none if it holds updates


class Intake(NamedTuple):
    batch: Batch
    messages: list[tuple[str, bytes]]  # the topic and the updates of each that is in the batch
    answers: list[Outgoing]  # rejections and receipts, in the order of their messages
    rejected: int
    seen: Addition | None
    skipped: int  # retained messages that had been applied before
    future: int  # updates whose `ts` is not believed


def take_in(deliveries: Sequence[Delivery], seen: Seen, limits: Limits, router: Router) -> Intake:
    salted = router.routes and [(d.fingerprint + d.topic, *d[1:3]) for d in deliveries]
    old, addition = seen.take(salted or deliveries)
    if old:
        deliveries = [each for place, each in enumerate(deliveries) if place not in old]
    reasons = {
        place: limits.oversize(d.oversize) for place, d in enumerate(deliveries) if d.oversize
    }
    parts = _parts(deliveries, router, reasons)
    while True:
        payloads, trust = [p for _, p in parts], [deliveries[n].may_be_trusted for n, _ in parts]
        batch, refused = decode_all(payloads, trust, limits)
        reasons |= {parts[position][0]: reason for position, reason in refused.items()}
        usable = [part for part in parts if part[0] not in reasons] if refused else parts
        if len(usable) + len(refused) == len(parts):  # else some message is there in part
            break
        parts = usable
    answers = {place: _reject(deliveries[place], why) for place, why in sorted(reasons.items())}
    for place, payload in usable if _NOTHING in payloads else ():
        if payload == _NOTHING and RECEIPT_LEVELS in (topic := deliveries[place].topic):
            answers[place] = Outgoing(
                RECEIPTS, msgspec.json.encode({"topic": topic[:_SHOWN_TOPIC]})
            )
    if future := drop_future_times(batch):
        log.warning(
            "applied %d updates as they came, since their `ts` lies in the future: "
            "a sender's clock is ahead, or this box's is behind",
            future,
        )
    messages = [(deliveries[place].topic, payload) for place, payload in usable]
    in_order = [answers[place] for place in sorted(answers)]
    return Intake(batch, messages, in_order, len(reasons), addition, len(old), future)


def _parts(
    deliveries: Sequence[Delivery], router: Router, reasons: dict[int, str]
) -> list[tuple[int, bytes]]:
    """Return messages of updates with the places of their deliveries, and add to `reasons`."""
    parts = []
    for place, each in enumerate(deliveries):
        if each.oversize:
            continue
        if not each.fingerprint:
            parts.append((place, each.payload))
            continue
        try:
            parts += [(place, part) for part in router.messages(each.topic, each.payload)]
        except InputError as error:
            reasons[place] = str(error)
    return parts


def _reject(delivery: Delivery, reason: str) -> Outgoing:
    topic, reason = delivery.topic[:_SHOWN_TOPIC], reason.encode(errors="replace").decode()
    log.warning("rejected a message on %s: %s", topic, reason)
    start = delivery.payload[:KEPT_OF_OVERSIZE].decode(errors="backslashreplace")
    report = {"topic": topic, "reason": reason, "payload": start}
    return Outgoing("out/rejected", msgspec.json.encode(report))
