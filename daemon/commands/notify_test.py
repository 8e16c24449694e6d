"""`starclean notify-test`: send a message to each destination, and say what has failed."""

from ...storage.errors import InputError, printable
from ..config import Config
from ..notifications.channel import DeliveryError
from ..notifications.notifier import channel_to
from ..notifications.settings import names_of


def send_tests(config: Config, only: str | None) -> bool:
    """Return whether all were taken. Raises InputError."""
    named = dict(zip(names_of(config.destinations), config.destinations, strict=True))
    if not named:
        raise InputError("the configuration has no [[notify]] and no [[alertmanager]]")
    if only is not None and only not in named:
        raise InputError(printable(f"`{only}` is none of the destinations: {', '.join(named)}"))
    has_failed = False
    for name in named if only is None else [only]:
        try:
            channel_to(name, named[name], config).send_test()
            print(f"sent    {name}", flush=True)
        except (InputError, DeliveryError) as error:
            has_failed = True
            print(f"failed  {name}: {str(error).removeprefix(f'{name}: ')}", flush=True)
    return not has_failed
