"""The topic of each event, under the prefix."""

import functools
import re
from urllib.parse import quote

EVENT_TOPICS = {
    "violation": "out/violations/",
    "fix": "out/fixes/",
    "prediction": "out/predictions/",
}


@functools.lru_cache(4096)
def topic_of(kind: str, rule: str) -> str:
    # A backticked name can hold anything, and must stay one level that every broker takes.
    level = re.sub(r"[^\w .-]", lambda match: quote(match[0], safe=""), rule)
    return EVENT_TOPICS[kind] + level
