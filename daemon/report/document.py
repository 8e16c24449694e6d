"""Puts the page, its style, its scripts and its data into one file."""

import base64
import hashlib
import html
from collections.abc import Iterable
from importlib.resources import files
from string import Template
from typing import Any, BinaryIO

import msgspec

# They are joined into one script, in which each may use those before it.
_SCRIPTS = "words.js", "clock.js", "series.js", "drawing.js", "plot.js", "page.js"


def write_page(out: BinaryIO, title: str, blocks: Iterable[tuple[str, Any]]) -> None:
    """Write the page with named blocks of data, which it parses only when it needs them."""
    style, script = _source("page.css"), "\n".join(map(_source, _SCRIPTS))
    policy = (
        f"default-src 'none'; script-src {_digest(script)}; style-src {_digest(style)}; "
        "img-src data:; base-uri 'none'; form-action 'none'"
    )
    page = Template(_source("page.html"))
    out.write(page.substitute(title=html.escape(title), policy=policy, style=style).encode())
    for name, content in blocks:
        # Without a "<", no text can end the block or start a comment in it.
        data = msgspec.json.encode(content).replace(b"<", rb"\u003c")
        out.write(b'<script type="application/json" id="%b">%b</script>\n' % (name.encode(), data))
    out.write(f'<script type="module">{script}</script>\n'.encode())


def _source(name: str) -> str:
    return files(__package__).joinpath(name).read_text("utf-8")


def _digest(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
