"""The topics that devices have announced, and that a source takes beside those of its `topic`."""

from .formats import Memory, Subscription
from .topics import Pattern

_KEY = "followed "


class Followed:
    """Each filter is kept in the memory, with the name of the source that has asked for it."""

    def __init__(self, memory: Memory, owners: list[str]) -> None:
        self._memory, self._owners, self._patterns = memory, dict[str, str](), dict[str, Pattern]()
        self.revision = 0  # rises with each change
        for key in memory.keys_from(_KEY):
            if (owner := memory.get(key)) in owners:
                self.take(Subscription(key.removeprefix(_KEY)), owner)

    @property
    def filters(self) -> list[str]:
        return [*self._owners]

    def owner_of(self, topic: str) -> str | None:
        fitting = (name for name, each in self._patterns.items() if each.captures(topic) == {})
        return self._owners.get(topic) or self._owners.get(next(fitting, ""))

    def propose(self, subscription: Subscription, owner: str) -> None:
        """Put it in the memory, until the message is settled. Raises InputError."""
        if _has_wildcard(subscription.filter):
            Pattern(subscription.filter)
        self._memory.put(_KEY + subscription.filter, owner if subscription.is_wanted else None)

    def take(self, subscription: Subscription, owner: str) -> None:
        name, self.revision = subscription.filter, self.revision + 1
        if not subscription.is_wanted:
            self._owners.pop(name, None)
            self._patterns.pop(name, None)
            return
        self._owners[name] = owner
        if _has_wildcard(name):
            self._patterns[name] = Pattern(name)


def _has_wildcard(name: str) -> bool:
    return "+" in name or "#" in name
