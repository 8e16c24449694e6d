"""The channel for [[alertmanager]], which speaks version 2 of its API."""

import base64
import http.client
import time
from contextlib import closing, suppress
from datetime import UTC, datetime, tzinfo
from email.utils import parsedate_to_datetime
from typing import Any
from urllib.parse import unquote_to_bytes, urlsplit

import msgspec

from ...storage.errors import InputError
from .channel import DeliveryError, error_in_words, status_in_words
from .ledger import Entry, Ledger
from .markup import defused
from .settings import Alertmanager
from .wording import TEST, line_of

Labels = tuple[str, str, str]  # the rule, the vertex and the severity

_PATH = "/api/v2/alerts"
_REPEAT_S = 30  # Alertmanager forgets its alerts when it restarts
_LIFE_S = 900  # so that a restart of the daemon resolves nothing
_SHORT_LIFE_S = 60  # longer than the 30 s for which Alertmanager waits by default
_AT_ONCE, _TIMEOUT_S = 1000, 10


class Alerts:
    def __init__(self, settings: Alertmanager, url: str, zone: tzinfo) -> None:
        """Raises InputError."""
        self.settings, self._zone, self._repeat_at_s = settings, zone, float("-inf")
        self._settled: list[Entry] | None = None  # the ledger's news when nothing differed
        self._clock_ahead_s = 0.0  # Alertmanager's, of the monotonic one
        try:
            parts = urlsplit(url)
            self._host, self._port = parts.hostname or "", parts.port
        except ValueError:
            parts = None
        if not (parts and self._host and parts.scheme in ("http", "https")) or parts.query:
            raise InputError("its URL must look like http://127.0.0.1:9093")
        self._is_secure = parts.scheme == "https"
        self._path = parts.path.rstrip("/").removesuffix(_PATH) + _PATH
        self._headers = {"Content-Type": "application/json"}
        if parts.username:
            login = unquote_to_bytes(f"{parts.username}:{parts.password or ''}")
            self._headers["Authorization"] = f"Basic {base64.b64encode(login).decode()}"

    def gathering_s(self, ledger: Ledger, now_s: float) -> float | None:
        if ledger.news is not self._settled:
            if ledger.news or _firing(ledger).keys() != ledger.firing:
                return self.settings.wait_s
            self._settled = ledger.news
        return 0 if ledger.firing and now_s >= self._repeat_at_s else None

    def deliver(self, ledger: Ledger, now_s: float) -> None:
        self._post([])  # for its clock, by which it judges the end of an alert
        news, firing, repeats = ledger.news, _firing(ledger), now_s >= self._repeat_at_s
        passed = {_labels(e): e for e in news if e.state == "passed" and _labels(e) not in firing}
        closed = {_labels(e): e for e in news if e.state == "closed"}
        alerts = [
            self._alert(labels, line_of(entry, self._zone), _LIFE_S)
            for labels, entry in firing.items()
            if repeats or entry.state or labels not in ledger.firing
        ]
        alerts += [self._alert(k, line_of(e, self._zone), _SHORT_LIFE_S) for k, e in passed.items()]
        for labels in ledger.firing - firing.keys():
            other = f"{labels[0]} at {labels[1]} is muted, or is now part of another alert"
            summary = line_of(closed[labels], self._zone) if labels in closed else other
            alerts.append(self._alert(labels, summary, 0))
        ledger.firing |= firing.keys()  # they may arrive, even if no answer does
        try:
            for start in range(0, len(alerts), _AT_ONCE):
                self._post(alerts[start : start + _AT_ONCE])
        except DeliveryError:
            self._repeat_at_s = float("-inf")
            raise
        ledger.firing = set(firing)
        ledger.mark_told()
        if repeats:
            self._repeat_at_s = now_s + _REPEAT_S

    def send_test(self) -> None:
        self._post([])
        labels = "notify_test", "test", self.settings.severity
        self._post([self._alert(labels, TEST.body, _SHORT_LIFE_S)])

    def _alert(self, labels: Labels, summary: str, life_s: float) -> dict[str, Any]:
        now, (rule, vertex, severity) = time.monotonic() + self._clock_ahead_s, labels
        own = {"alertname": rule, "rule": rule, "vertex": vertex, "severity": severity}
        return {
            "labels": {"job": "starclean"} | self.settings.labels | own,
            "annotations": {"summary": defused(summary)},
            "startsAt": datetime.fromtimestamp(now, UTC),  # it keeps the earliest
            "endsAt": datetime.fromtimestamp(now + life_s, UTC),
        } | ({"generatorURL": self.settings.link} if self.settings.link else {})

    def _post(self, alerts: list[dict[str, Any]]) -> None:
        kind = http.client.HTTPSConnection if self._is_secure else http.client.HTTPConnection
        try:
            with closing(kind(self._host, self._port, timeout=_TIMEOUT_S)) as connection:
                connection.request("POST", self._path, msgspec.json.encode(alerts), self._headers)
                with connection.getresponse() as answer:
                    status, date = answer.status, answer.getheader("Date", "")
        except (OSError, ValueError, http.client.HTTPException) as error:
            raise DeliveryError(error_in_words(error)) from None
        if status // 100 != 2:
            raise DeliveryError(status_in_words(status))
        now = time.time()
        with suppress(ValueError):
            now = parsedate_to_datetime(date).timestamp()
        self._clock_ahead_s = now - time.monotonic()


def _labels(entry: Entry) -> Labels:
    return entry.rule, entry.vertex, entry.severity


def _firing(ledger: Ledger) -> dict[Labels, Entry]:
    """An alert that is acknowledged goes on firing, since its trouble is not resolved."""
    entries = (entry for entry in ledger.entries.values() if entry.members and not entry.is_muted)
    return {_labels(entry): entry for entry in entries if entry.said or not entry.is_quiet}
