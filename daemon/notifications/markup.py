"""Keeps users' text from acting in a chat.

Apprise escapes text for a service that it knows to take HTML or Markdown. It leaves mentions as
they are, and sends plain text to some services that read all text as Markdown.
"""

import re

_ACTIVE = re.compile(r"[@<]|\](?=\s*[(\[:])")
_MARKDOWN = re.compile(r"[\\`*_~|\[\]]")


def defused(text: str) -> str:
    """A space of no width breaks a mention, a tag, and a link that hides its address."""
    return _ACTIVE.sub("\\g<0>\u200b", text)


def markdown_escaped(text: str) -> str:
    """No line starts with users' text, so what makes a heading or a list can stay."""
    return _MARKDOWN.sub(r"\\\g<0>", text)
