"""The patterns of `=~` and `replace`. RE2 takes time linear in the text, whatever the pattern."""

import functools
from typing import Any

LONGEST_PATTERN = 1000  # characters


@functools.lru_cache(1024)
def compiled(pattern: str) -> Any:
    """Raises ValueError."""
    import re2

    if len(pattern) > LONGEST_PATTERN:
        raise ValueError(f"it has over {LONGEST_PATTERN:,} characters")
    options = re2.Options()
    options.log_errors, options.never_capture, options.dot_nl = False, True, True
    try:
        return re2.compile(pattern, options)
    except re2.error as error:
        cause = error.args[0]
        raise ValueError(
            cause if isinstance(cause, str) else cause.decode("utf-8", "replace")
        ) from None
