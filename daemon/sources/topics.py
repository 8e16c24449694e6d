"""Topic patterns: MQTT filters in which a level can be captured, as in plant/{room}/+/temp."""

import re
from collections.abc import Iterable

from ...storage.errors import InputError

_CAPTURE = re.compile(r"\{([A-Za-z_]\w*)(\.\.\.)?\}", re.ASCII)
_SHARE = re.compile(r"\$share/[^/+#{}]+/|\$queue/|")


def split_share(text: str) -> tuple[str, str]:
    """Split off `$share/GROUP/` or `$queue/`, which the topics of the messages do not have."""
    end = share.end() if (share := _SHARE.match(text)) else 0
    return text[:end], text[end:]


class Pattern:
    def __init__(self, text: str) -> None:
        """Raises InputError."""
        share, text = split_share(text)
        if not text if share else text.partition("/")[0] == "$share":
            raise InputError('needs a group and then a topic, as in "$share/GROUP/plant/{sensor}"')
        levels, filters, expression = text.split("/"), [], ""
        for number, level in enumerate(levels, 1):
            rest = _CAPTURE.fullmatch(level)
            if level == "#" or (rest and rest[2]):
                if number < len(levels):
                    raise InputError(f"can have {level} only as its last level")
                tail = f"(?P<{rest[1]}>.+)" if rest else ".*"
                is_optional = number > 1 and not rest  # a/# takes a as well
                expression = (
                    f"{expression[:-1]}(?:/.*)?/" if is_optional else f"{expression}{tail}/"
                )
                filters.append("#")
            else:
                expression += ("[^/]*" if level == "+" else _level(level)) + "/"
                filters.append("+" if _CAPTURE.search(level) else level)
        self.filter = share + "/".join(filters)
        try:
            self._expression = re.compile(expression[:-1], re.DOTALL)
        except re.error:
            raise InputError("captures one name twice") from None
        self.names = list(self._expression.groupindex)

    def captures(self, topic: str) -> dict[str, str] | None:
        """Return None unless the topic fits."""
        match = self._expression.fullmatch(topic)
        return match.groupdict() if match else None


def _level(level: str) -> str:
    texts = _CAPTURE.split(level)
    if any(texts[2::3]) or re.search(r"[+#{}]", "".join(texts[::3])):
        raise InputError(
            f"has the level `{level}`: +, # and {{rest...}} stand alone, and a capture is {{name}}"
        )
    if len(texts) > 7:  # with more, matching a long topic could take for ever
        raise InputError("has more than two captures in one level")
    parts = [re.escape(texts[0])]
    for name, following in zip(texts[1::3], texts[3::3], strict=True):
        parts.append(f"(?P<{name}>[^/]{{1,1024}}?){re.escape(following)}")
    return "".join(parts)


def fewest_filters(filters: Iterable[str]) -> list[str]:
    """Leave out those that another covers: a broker may send a message once for each that fits."""
    names = [*dict.fromkeys(filters)]
    return [own for own in names if not any(o != own and covers(o, own) for o in names)]


def covers(wide: str, narrow: str) -> bool:
    """A shared subscription gets only some of the messages, so it covers only its own group's."""
    (share, wide), (other_share, narrow) = split_share(wide), split_share(narrow)
    return share in ("", other_share) and _covers(wide.split("/"), narrow.split("/"))


def _covers(wide: list[str], narrow: list[str]) -> bool:
    if narrow[0].startswith("$") and wide[0] != narrow[0]:  # no wildcard takes such a level
        return False
    for mine, theirs in zip([*wide, None], [*narrow, None], strict=False):
        if mine == "#":
            return True
        if mine != theirs and (mine != "+" or theirs in (None, "#")):
            return False
    return True
