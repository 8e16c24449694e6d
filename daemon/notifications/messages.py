"""The channel for [[notify]]. Importing this imports Apprise."""

import logging
import re
import sys
import threading
from datetime import tzinfo

import apprise
from apprise import NotifyFormat, NotifyType

from ...storage.errors import InputError
from .channel import DeliveryError, error_in_words, status_in_words
from .ledger import Ledger
from .markup import defused, markdown_escaped
from .pace import Pace
from .settings import Notify
from .wording import TEST, Message, message_of

# In bytes. ntfy takes twice as many, and JSON can take three for one.
_LONGEST_BODY, _SHORTEST_BODY, _LONGEST_BARE_TITLE = 2000, 120, 60
_TYPES = {
    None: NotifyType.SUCCESS,
    "info": NotifyType.INFO,
    "warning": NotifyType.WARNING,
    "critical": NotifyType.FAILURE,
}
_SHOW_TEXT = {"NotifyEmail", "NotifyNtfy", "NotifyJSON", "NotifyXML", "NotifyForm"}
_READ_TEXT_AS_MARKDOWN = {"NotifyDiscord", "NotifyMattermost", "NotifyZulip"}


class _Listener(logging.Handler):
    """Apprise tells only its log why it has failed. This keeps the cause, and drops the words."""

    def __init__(self) -> None:
        super().__init__()
        self.heard = threading.local()

    def emit(self, record: logging.LogRecord) -> None:
        if error := sys.exc_info()[1]:
            self.heard.cause = error_in_words(error)
        elif status := re.search(r"error=(\d{3})\d{0,2}\.?$", record.getMessage()):
            self.heard.cause = status_in_words(int(status[1]))


_LISTENER = _Listener()
for _name in "apprise", "requests", "urllib3", "oauthlib", "requests_oauthlib":
    logging.getLogger(_name).propagate = False
    logging.getLogger(_name).addHandler(_LISTENER if _name == "apprise" else logging.NullHandler())


class Messages:
    def __init__(self, settings: Notify, url: str, zone: tzinfo) -> None:
        """Raises InputError."""
        self.settings, self._zone, self._pace = settings, zone, Pace(settings.interval_s)
        # With a time limit or in its async mode, Apprise sends on threads that hold up an exit.
        asset = apprise.AppriseAsset(
            app_id="starclean", app_desc="starclean", app_url="", image_url_mask="",
            image_url_logo="", async_mode=False, service_timeout=0, interpret_emojis=False,
            interpret_escapes=False,
        )  # fmt: skip
        try:
            service = apprise.Apprise.instantiate(url, asset)
        except Exception:
            service = None
        if service is None:
            raise InputError(
                "Apprise cannot use its URL, which should look like ntfys://HOST/TOPIC, "
                "mailtos://USER:PASSWORD@HOST?to=ADDRESS or json://HOST:PORT/PATH"
            )
        service.optional = False  # or a failure would count as a delivery
        self._apprise = apprise.Apprise(service, asset)
        kinds = {kind.__name__ for kind in type(service).__mro__}
        is_text = service.resolve_format(NotifyFormat.TEXT) == NotifyFormat.TEXT
        self._is_chat = not (is_text and kinds & _SHOW_TEXT)
        self._must_escape = is_text and bool(kinds & _READ_TEXT_AS_MARKDOWN)
        room = service.body_maxlen - _LONGEST_BARE_TITLE
        self._room = max(min(room, _LONGEST_BODY) - len(settings.link), _SHORTEST_BODY)

    def gathering_s(self, ledger: Ledger, now_s: float) -> float | None:
        if not self._pace.allows(ledger.news, now_s):
            return None
        return self.settings.wait_s * (2 if self._pace.is_busy(now_s) else 1)

    def deliver(self, ledger: Ledger, now_s: float) -> None:
        message = message_of(news := ledger.news, self._room, self._zone)
        if len(self._as_text(message.body)) > self._room:  # a service would refuse it for good
            message = message_of(news, max(self._room // 3, _SHORTEST_BODY), self._zone)
        self._send(message)
        self._pace.note_sent(news, now_s)
        ledger.mark_told()

    def send_test(self) -> None:
        self._send(TEST)

    def _as_text(self, body: str) -> str:
        body = defused(body) if self._is_chat else body
        return markdown_escaped(body) if self._must_escape else body

    def _send(self, message: Message) -> None:
        title = message.bare_title if self._is_chat else message.title  # Apprise escapes few
        body = f"{self._as_text(message.body)}\n{self.settings.link}".rstrip()
        _LISTENER.heard.cause = "Apprise could not send it"
        try:
            is_sent = self._apprise.notify(body, title, _TYPES[message.severity], NotifyFormat.TEXT)
        except Exception as error:
            raise DeliveryError(error_in_words(error)) from None
        if not is_sent:
            raise DeliveryError(_LISTENER.heard.cause)
