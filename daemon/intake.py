"""From the messages of one commit to its writes, and to the answers that some of them get."""

import logging
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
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
from .sources.formats import Command
from .sources.router import Outcome, Router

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


class Taken(NamedTuple):
    topic: str
    payload: bytes  # its updates
    has_source: bool


class Intake(NamedTuple):
    batch: Batch
    messages: list[Taken]  # those in the batch
    answers: list[Outgoing]  # rejections and receipts, in the order of their messages
    rejected: int
    seen: Addition | None
    skipped: int  # retained messages that had been applied before
    future: int  # updates whose `ts` is not believed
    historical: list[Taken]  # readings that are not applied
    commands: list[Command]
    untimed: set[str]  # the attributes that devices have just sent without a usable time


Decoded = tuple[Batch, dict[int, str]]
Decode = Callable[[list[bytes], list[bool], Limits], Decoded]


class DecodingAhead:
    """Decodes on another thread what is likely to be asked for next, as untrusted updates."""

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1, "starclean-decode")
        self._begun: tuple[tuple[list[bytes], list[bool], Limits], Future[Decoded]] | None = None

    def begin(self, payloads: Sequence[bytes], limits: Limits) -> None:
        question = [*payloads], [False] * len(payloads), limits
        self._begun = question, self._thread.submit(decode_all, *question)

    def decode(self, payloads: list[bytes], may_trust: list[bool], limits: Limits) -> Decoded:
        begun, self._begun = self._begun, None
        if begun and begun[0] == (payloads, may_trust, limits) and not begun[1].cancel():
            return begun[1].result()
        return decode_all(payloads, may_trust, limits)


def take_in(
    deliveries: Sequence[Delivery], seen: Seen, limits: Limits, router: Router, decode: Decode, *,
    are_queued: bool,
) -> Intake:  # fmt: skip
    """`are_queued` says that they may have waited long at the broker."""
    salted = router.routes and [(d.fingerprint + d.topic, *d[1:3]) for d in deliveries]
    old, addition = seen.take(salted or deliveries)
    if old:
        deliveries = [each for place, each in enumerate(deliveries) if place not in old]
    reasons = {
        place: limits.oversize(d.oversize) for place, d in enumerate(deliveries) if d.oversize
    }
    parts, outcomes = _parts(deliveries, router, limits, reasons, are_queued)
    while True:
        payloads, trust = [p for _, p in parts], [deliveries[n].may_be_trusted for n, _ in parts]
        batch, refused = decode(payloads, trust, limits)
        reasons |= {parts[position][0]: reason for position, reason in refused.items()}
        usable = [part for part in parts if part[0] not in reasons] if refused else parts
        if len(usable) + len(refused) == len(parts):  # else some message is there in part
            break
        parts = usable
    outcomes = {place: each for place, each in outcomes.items() if place not in reasons}
    reasons |= {place: each.refusal for place, each in outcomes.items() if each.refusal}
    answers = {place: rejection(deliveries[place], why) for place, why in sorted(reasons.items())}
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
    messages = [Taken(deliveries[n].topic, payload, n in outcomes) for n, payload in usable]
    historical = [
        Taken(deliveries[place].topic, payload, True)
        for place, outcome in outcomes.items()
        for payload in outcome.historical
    ]
    commands = [command for outcome in outcomes.values() for command in outcome.commands]
    untimed = {name for outcome in outcomes.values() for name in outcome.untimed}
    return Intake(
        batch, messages, [answers[place] for place in sorted(answers)], len(reasons), addition,
        len(old), future, historical, commands, untimed,
    )  # fmt: skip


def _parts(
    deliveries: Sequence[Delivery], router: Router, limits: Limits, reasons: dict[int, str],
    are_queued: bool,
) -> tuple[list[tuple[int, bytes]], dict[int, Outcome]]:  # fmt: skip
    """Return messages of updates, and the sources' outcomes, with the places of their deliveries.

    It adds to `reasons`.
    """
    parts, outcomes = [], {}
    for place, each in enumerate(deliveries):
        if each.oversize:
            continue
        if not each.fingerprint:
            parts.append((place, each.payload))
            continue
        try:
            outcome = router.read(each.topic, each.payload, each.is_retained, is_queued=are_queued)
            if outcome.historical:
                for reason in decode_all([*outcome.historical], None, limits)[1].values():
                    raise InputError(reason)
        except InputError as error:
            reasons[place] = str(error)
        else:
            outcomes[place] = outcome
            parts += [(place, part) for part in outcome.messages]
    return parts, outcomes


def rejection(delivery: Delivery, reason: str) -> Outgoing:
    topic, reason = delivery.topic[:_SHOWN_TOPIC], reason.encode(errors="replace").decode()
    log.warning("rejected a message on %s: %s", topic, reason)
    start = delivery.payload[:KEPT_OF_OVERSIZE].decode(errors="backslashreplace")
    report = {"topic": topic, "reason": reason, "payload": start}
    return Outgoing("out/rejected", msgspec.json.encode(report))
