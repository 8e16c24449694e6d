"""The readings that a daemon has kept, as `discover --series` takes them."""

import logging
from collections import defaultdict
from pathlib import Path

from ...pipeline.discovery.series.limits import FEWEST_READINGS
from ...pipeline.discovery.series.traces import Trace, Traces
from ...storage.archive.readings import file_by_file
from ...storage.archive.rows import Choice, joined
from ...storage.disk.backup import copy_of
from ..archive.queries import series_in
from ..config import Config
from .past import history_folder

_MOST_READINGS = 5_000_000  # they are all in memory, several times over

log = logging.getLogger("starclean")


def kept_traces(config: Config) -> Traces:
    """These are the values as reported, and not their fixes. Raises StoreError."""
    parts, count = [], 0
    # Excerpts have only the devices that had trouble, and would make that look normal.
    for part in file_by_file(history_folder(config), Choice(), newest_first=True, excerpts=False):
        if count >= _MOST_READINGS:
            log.info("learning from the newest %s readings of the history", f"{count:,}")
            break
        parts.append(part)
        count += len(part.rows)
    readings, parts = joined(parts[::-1]).in_order(), []
    with copy_of(Path(config.store.path)) as store:
        graph = store.graph
    traces = defaultdict[str, list[Trace]](list)
    for vertex, attribute, (rows, _) in series_in(readings):
        traces[attribute].append(Trace(vertex, rows["ts"] / 1e9, rows["value"].copy()))
    is_measured = {  # and not a number of the inventory
        name: any(len(trace.values) >= FEWEST_READINGS for trace in some)
        for name, some in traces.items()
    }
    return Traces(graph, {name: traces[name] for name in sorted(traces) if is_measured[name]})
