"""Sends a mute or another action to the daemon. Access to the store's folder is the credential."""

import os
import pwd
import re
from pathlib import Path
from typing import Any

import msgspec

from ...storage.errors import InputError, printable
from ..alarms.decisions import Request
from ..config import Config
from ..control import Signed, request_action
from .remarks import NO_DAEMON, not_allowed, not_done, not_running

_WAIT_S = 120


def send_action(config: Config, fields: dict[str, Any]) -> int:
    """Return the exit code: 1 if the daemon cannot do it now. Raises InputError."""
    store = Path(config.store.path)
    try:
        answer = request_action(store, Signed(msgspec.convert(fields, Request), _user()), _WAIT_S)
    except msgspec.ValidationError as error:
        field = re.sub(r".*\$\.(\w+).*", r"\1", str(error))
        raise InputError(f"the {field} is empty or too long") from None
    except UnicodeEncodeError:
        raise InputError("an argument is not UTF-8 text") from None
    except NO_DAEMON:
        return not_running(store)
    except PermissionError:
        return not_allowed(store)
    except TimeoutError:
        return not_done(f"the daemon has not answered in {_WAIT_S} s; see `starclean status`")
    if answer and answer.is_refused:
        raise InputError(printable(answer.error))
    if not answer or not answer.reply:
        return not_done(answer.error if answer else "the daemon ended before it had answered")
    print(printable(answer.reply.text))
    return 0


def _user() -> str:
    if os.getuid() == 0 and (name := os.environ.get("SUDO_USER")):
        return name
    try:
        return pwd.getpwuid(os.getuid()).pw_name
    except KeyError:
        return f"user {os.getuid()}"
