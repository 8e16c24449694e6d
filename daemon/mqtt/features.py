"""Learns whether the broker has retained messages and QoS 1, which the will asks for.

Under MQTT 5 it says what it lacks. Under 3.1.1 it only hangs up, as a failing link does too. So
the daemon then tries wills that ask for less. If one is accepted, it publishes a status that asks
for everything. It does without a feature only if the broker hangs up on both, several times over.
"""

import time
from typing import NamedTuple

import aiomqtt
import msgspec

from ..config import Mqtt
from .connection import Connection

_NO_RETAIN, _NO_QOS = 0x9A, 0x9B
_ROUNDS = 3
_BELIEVED_S = 3600  # a connection that is made later than this tries everything again


class _Will(NamedTuple):
    retain: bool
    max_qos: int


class Features:
    def __init__(self, settings: Mqtt) -> None:
        self._settings = settings
        self._wanted = self._known = _Will(settings.retain, settings.max_qos)
        self._learned_s = 0.0
        self._trials: list[_Will] = []  # the first is being tried
        self._evidence: list[_Will] = []  # the trials that were accepted, and then hung up on
        self._is_refuted = False
        self.warnings: list[str] = []

    def next_settings(self) -> Mqtt:
        if time.monotonic() - self._learned_s > _BELIEVED_S:
            self._known = self._wanted
        will = self._trials[0] if self._trials else self._known
        return msgspec.structs.replace(self._settings, **will._asdict())

    async def check(self, connection: Connection) -> None:
        """Call it once connected. It ends a connection that is only a trial."""
        if self._trials:
            connection.retain, connection.qos = self._known
            await connection.set_status(b'{"state":"offline"}')
            self._is_refuted = True
            raise aiomqtt.MqttError("it is made afresh, since the link failed at the first try")
        self._evidence, self.warnings = [], []
        if self._wanted.retain and not connection.retain:
            self.warnings.append(
                "the broker has no retained messages, so a program that subscribes later "
                "does not get the status"
            )
        if self._wanted.max_qos and not connection.qos:
            self.warnings.append(
                "the broker allows only QoS 0, so it can lose an event on the way to a subscriber"
            )

    def learn_from(self, ended: Connection) -> bool:
        """Tell whether the next connection will ask for something else, and so need not wait."""
        known, is_refuted, self._is_refuted = self._known, self._is_refuted, False
        if ended.connack == _NO_RETAIN:
            return self._adopt(known._replace(retain=False))
        if ended.connack == _NO_QOS:
            return self._adopt(known._replace(max_qos=0))
        if ended.was_hung_up_on and self._settings.protocol != "5":
            lesser = dict.fromkeys(
                [known, _Will(False, known.max_qos), _Will(known.retain, 0), _Will(False, 0)]
            )
            self._trials = (self._trials or [*lesser])[1:]
            if self._trials:
                return True
        trials, self._trials = self._trials, []
        if not trials or ended.connack != 0 or is_refuted or {*self._evidence} - {trials[0]}:
            self._evidence = []
            return False
        self._evidence.append(trials[0])
        return len(self._evidence) < _ROUNDS or self._adopt(trials[0])

    def _adopt(self, will: _Will) -> bool:
        is_new, self._known, self._learned_s = will != self._known, will, time.monotonic()
        self._evidence = []
        return is_new
