"""The commands with which a person answers a violation or a fix, and looks back on them."""

from typing import Annotated, Any, Literal

import typer

from .shared import ConfigFile, Format, settings_in

Vertex = Annotated[str, typer.Argument(metavar="VERTEX", help="The device's id.")]
AnyVertex = Annotated[
    str | None, typer.Argument(metavar="[VERTEX]", help="The device's id; with none, give --rule.")
]
Attribute = Annotated[
    str | None, typer.Argument(metavar="[ATTR]", help="Needed if the device has several fixes.")
]
OneRule = Annotated[str | None, typer.Option("--rule", metavar="RULE", help="Only this rule.")]
Behind = Annotated[
    bool, typer.Option("--behind", help="Also all that lies behind it, as behind a gateway.")
]
Note = Annotated[str, typer.Option(metavar="TEXT", help="Why. It is kept with your name.")]
Time = Annotated[
    str | None,
    typer.Option(metavar="TIME", help="So long ago, as in 2h, or a time such as 2026-03-01."),
]


def mute(
    duration: Annotated[str, typer.Option("--for", metavar="DURATION", help="As in 2h or 7d.")],
    vertex: AnyVertex = None,
    rule: OneRule = None,
    behind: Behind = False,
    note: Note = "",
    config: ConfigFile = None,
) -> None:
    """Tell nobody of a device's or a rule's violations for a while. They are still found."""
    from ...storage.errors import InputError
    from ..alarms.decisions import LONGEST_MUTE_S, seconds_in

    if (for_s := seconds_in(duration, "--for")) > LONGEST_MUTE_S:
        raise InputError("--for: a mute lasts at most a year; for longer, change the rule")
    _act(config, "mute", vertex=vertex, rule=rule, behind=behind, note=note, for_s=for_s)


def unmute(
    vertex: AnyVertex = None, rule: OneRule = None, note: Note = "", config: ConfigFile = None
) -> None:
    """End a mute before its time."""
    _act(config, "unmute", vertex=vertex, rule=rule, note=note)


def ack(
    vertex: AnyVertex = None,
    rule: OneRule = None,
    behind: Behind = False,
    note: Note = "",
    undo: Annotated[bool, typer.Option("--undo", help="Take an acknowledgement back.")] = False,
    config: ConfigFile = None,
) -> None:
    """Say that you know of the violations that are open now. It does not cover later ones."""
    _act(config, "unack" if undo else "ack", vertex=vertex, rule=rule, behind=behind, note=note)


def accept(
    vertex: Vertex, attr: Attribute = None, note: Note = "", config: ConfigFile = None
) -> None:
    """Make the fix of an inventory value ground truth."""
    _act(config, "accept", vertex=vertex, attr=attr, note=note)


def reject(
    vertex: Vertex, attr: Attribute = None, note: Note = "", config: ConfigFile = None
) -> None:
    """Take a fix back, and keep the reported value. The device's next value is judged afresh."""
    _act(config, "reject", vertex=vertex, attr=attr, note=note)


def undo(
    vertex: Vertex, attr: Attribute = None, note: Note = "", config: ConfigFile = None
) -> None:
    """Take back an accept or a reject."""
    _act(config, "undo", vertex=vertex, attr=attr, note=note)


def history(
    vertex: Annotated[
        str | None, typer.Argument(metavar="[VERTEX]", help="Only this device.")
    ] = None,
    rule: OneRule = None,
    kind: Annotated[
        Literal["violation", "fix", "action"] | None, typer.Option("--type", help="Only these.")
    ] = None,
    since: Time = None,
    until: Time = None,
    readings: Annotated[
        bool, typer.Option("--readings", help="Show the readings and their marks instead.")
    ] = False,
    attr: Annotated[
        str | None, typer.Option("--attr", metavar="ATTR", help="Only the readings of this.")
    ] = None,
    limit: Annotated[
        int | None,
        typer.Option(
            min=0, max=10**9, help="Only so many of the newest; 0 is all. In words, 100 by default."
        ),
    ] = None,
    output: Annotated[
        Format, typer.Option("--format", help="Words, or a JSON line for each.")
    ] = Format.text,
    out: Annotated[
        str | None, typer.Option(metavar="FILE.csv", help="Write the readings as a table.")
    ] = None,
    config: ConfigFile = None,
) -> None:
    """Show past violations, fixes and actions, or readings, also while the daemon is stopped."""
    from .past import Wanted, show_history

    if limit is None:
        limit = 100 if output is Format.text and not out else 0
    wanted = Wanted(vertex, rule, kind, since, until, readings or bool(attr or out), attr, limit)
    show_history(settings_in(config), wanted, as_json=output is Format.jsonl, out=out)


def notify_test(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="Only the destination of this name.")
    ] = None,
    config: ConfigFile = None,
) -> None:
    """Send a test to each [[notify]] and [[alertmanager]]. Exit 1 if one of them fails."""
    from .notify_test import send_tests

    raise typer.Exit(0 if send_tests(settings_in(config), name) else 1)


def _act(config: ConfigFile, action: str, **fields: Any) -> None:
    from .act import send_action

    raise typer.Exit(send_action(settings_in(config), {"action": action, **fields}))
