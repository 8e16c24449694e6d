"""The commands that look at a daemon or look after its store."""

import json
import sys
from pathlib import Path
from typing import Any

import msgspec

from ...storage.errors import InputError, printable
from ..config import Config
from ..web.client import NoAnswerError, ask


def show_status(config: Config, *, as_json: bool) -> bool:
    """Tell whether the daemon runs and has no problem."""
    try:
        _, status = ask(config, "/api/status")
    except NoAnswerError as error:
        if not config.http.address:
            raise InputError(f"the daemon cannot be asked, since {error}") from None
        status = {"ready": False, "problems": [f"not running ({error})"]}
    _show(status if as_json else [_status_in_words(status)])
    return not status["problems"]


def _status_in_words(status: dict[str, Any]) -> list[str]:
    if "version" not in status:
        return [f"starclean is {status['problems'][0]}"]
    from ..text.actions import mute_in_words
    from ..text.events import with_severity

    hours, seconds = divmod(status["uptime_s"], 3600)
    state = "taking updates" if status["ready"] else "not taking updates"
    state = "not delivering events" if status.get("stalled") else state
    lines = [f"starclean {status['version']} is {state}; up {hours} h {seconds // 60} min"]
    lines += [f"problem     {problem}" for problem in status["problems"]]
    if "seq" in status:
        unmatched, set_aside = status.get("messages_unmatched"), status.get("messages_set_aside")
        lines += [f"warning     {warning}" for warning in status["warnings"]]
        lines += [
            f"broker      {status['broker']}",
            f"input       {status['updates_applied']:,} updates applied, "
            f"{status['queue']:,} messages waiting, {status['messages_rejected']:,} rejected"
            + (f", {unmatched:,} that no source takes" if unmatched else ""),
            f"events      {status['seq']:,} so far, {status['outbox']:,} waiting for the broker"
            + (f", {set_aside:,} set aside" if set_aside else ""),
            f"store       {_megabytes(status['store_bytes'])}, id {status['store']}",
            f"history     {_megabytes(status.get('history_bytes', 0))}",
        ]
        lines += [f"muted       {mute_in_words(mute)}" for mute in status.get("mutes", ())]
        for kind in ("violations", "fixes", *["predictions"] * bool(status.get("predictions"))):
            lines.append(f"{kind:<12}{sum(status[kind].values()):,}")
            severities = status.get("severities", {}) if kind == "violations" else {}
            lines += [
                f"{n:>13,}  {with_severity(rule, severities.get(rule))}"
                for rule, n in sorted(status[kind].items())
                if n
            ]
    return lines


def show_explanation(config: Config, vertex: str, *, as_json: bool) -> None:
    try:
        code, found = ask(config, "/api/explain", vertex=vertex)
    except NoAnswerError as error:
        print(printable(f"starclean: reading the store, since {error}"), file=sys.stderr)
        code, found = _explain_from_store(config, vertex)
    except UnicodeEncodeError:
        code, found = 404, {}
    if code != 200:
        cause = f"there is no vertex `{vertex}`" if code == 404 else found["error"]
        raise InputError(printable(cause))
    indented = [[head, *(f"  {line}" for line in rest)] for head, *rest in found["account"]]
    _show(found if as_json else indented)


def _explain_from_store(config: Config, vertex: str) -> tuple[int, dict[str, Any]]:
    from ...pipeline.engine import Engine
    from ...pipeline.explain.vertex import explain
    from ...pipeline.state.announced import Announced
    from ...pipeline.warmup import compiling_ahead
    from ...storage.disk.backup import copy_of
    from ..alarms.in_force import rejected_in
    from ..rulebook import Rulebook
    from ..text.explanations import with_account
    from ..worker import decisions_in

    with compiling_ahead(), copy_of(Path(config.store.path)) as store:
        book = Rulebook.kept_in(store.notes, config) or Rulebook.read(config)
        announced = Announced(store.standing(), store.seq)
        engine = Engine(
            book.rules, rounds=book.rounds, graph=store.graph, announced=announced,
            history=store.history, lateness_s=book.lateness_s, zone=book.zone,
        )  # fmt: skip
        engine.chase.reject(rejected_in(decisions_in(store).values()))
        engine.evaluate()
        found = explain(engine, vertex)
    return (200, with_account(found)) if found else (404, {})


def try_sources(config: Config, samples: list[tuple[str, bytes]]) -> None:
    """Print the updates that each message becomes, as a file of them would have them."""
    from ...storage.messages.updates import decode_all
    from ..sources.router import Router

    router = Router(config.sources)
    records: dict[int, list[Any]] = {route.number: [] for route in router.routes}
    for topic, payload in samples:
        if f"{topic}/".startswith(config.mqtt.own_topics) or not (found := router.find(topic)):
            known = f"they take {', '.join(router.filters)}" if router.routes else "there are none"
            raise InputError(printable(f"no [[sources]] table takes {topic}; {known}"))
        try:
            outcome = router.read(topic, payload, False, records[found[0].number])
            messages = [*outcome.messages]
            for reason in decode_all(messages, None, config.limits)[1].values():
                raise InputError(reason)
        except InputError as error:
            raise InputError(printable(f"{topic} would be rejected: {error}")) from None
        nothing = (
            "" if messages or outcome.historical or outcome.refusal else ", and finds no data in it"
        )
        print(printable(f"source {found[0].number} takes {topic}{nothing}"), file=sys.stderr)
        for update in (u for message in outcome.historical for u in json.loads(message)):
            told = f"historical, for the clean stream alone: {json.dumps(update)}"
            print(told, file=sys.stderr)
        for update in (update for message in messages for update in json.loads(message)):
            line = json.dumps(update, ensure_ascii=False)
            print(line if line.isprintable() else json.dumps(update), flush=True)
        if outcome.refusal:
            part = "the rest of " * bool(messages)
            raise InputError(printable(f"{part}{topic} would be rejected: {outcome.refusal}"))
    for route in router.routes:
        seen = records[route.number]
        for setting, name in route.mapper.unmatched(seen) if seen else ():
            cause = f"`{name}` in `{setting}` matches no field"
            print(printable(f"source {route.number}: {cause}"), file=sys.stderr)


def show_summary(done: str, summary: Any) -> None:
    counts = f"{summary.seq:,} events so far, {summary.standing:,} standing"
    rest = f"{summary.outbox:,} in the outbox, {_megabytes(summary.size_bytes)}"
    _show([[f"{done}: {counts}, {rest}"]])


def show_sizes(before: int, after: int) -> None:
    _show([[f"compacted from {_megabytes(before)} to {_megabytes(after)}"]])


def _megabytes(size: int) -> str:
    return f"{size / 2**20:,.1f} MB"


def _show(content: dict[str, Any] | list[list[str]]) -> None:
    if isinstance(content, dict):
        sys.stdout.buffer.write(msgspec.json.encode(content) + b"\n")
    else:
        print("\n\n".join("\n".join(map(printable, lines)) for lines in content))
    sys.stdout.flush()
