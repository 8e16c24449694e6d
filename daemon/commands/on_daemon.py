"""The commands that run a daemon, set one up, or work on one and its store."""

import os
from pathlib import Path
from typing import Annotated, Literal

import typer

from ...storage.reading.options import ReadOptions
from ..signals import take_early_signals
from .read_options import reads_files
from .shared import ConfigFile, Files, Format, GraphVersion, config_file, settings_in

Answer = Annotated[Format, typer.Option("--format", help="Words, or a line of JSON.")]
Force = Annotated[bool, typer.Option("--force", help="Replace what is there.")]


def run(config: ConfigFile = None) -> None:
    """Run the daemon, until SIGTERM or Ctrl-C. SIGHUP reloads the rules."""
    take_early_signals()
    from ..run import run as run_daemon

    path = config_file(config)  # once, so that a reload reads the same file
    run_daemon(settings_in(path), reread=lambda: settings_in(path))


def reload(
    config: ConfigFile = None,
    wait_s: Annotated[
        int, typer.Option(min=1, max=86_400, help="How long to wait for the outcome.")
    ] = 1800,
    pid: Annotated[
        int | None,
        typer.Option(
            min=1,
            max=1 << 22,
            help="Send this process SIGHUP if the configuration leads to no daemon.",
        ),
    ] = None,
) -> None:
    """Have the daemon reload its rules. Exit 2 if it refuses them, and 1 if it does not answer."""
    from .reload import reload_daemon

    raise typer.Exit(reload_daemon(config, wait_s, pid))


def status(config: ConfigFile = None, output: Answer = Format.text) -> None:
    """Show how the daemon is doing. Exit 1 if it is not running, or has a problem."""
    from .operate import show_status

    raise typer.Exit(0 if show_status(settings_in(config), as_json=output is Format.jsonl) else 1)


def explain(
    vertex: Annotated[str, typer.Argument(metavar="VERTEX", help="Its id.")],
    config: ConfigFile = None,
    output: Answer = Format.text,
) -> None:
    """Say why a vertex has its violations and fixes, or has no fix."""
    from .operate import show_explanation

    show_explanation(settings_in(config), vertex, as_json=output is Format.jsonl)


def try_source(
    samples: Annotated[
        list[str],
        typer.Argument(
            metavar="TOPIC PAYLOAD...", help="A payload is text, @FILE, or - for standard input."
        ),
    ],
    config: ConfigFile = None,
) -> None:
    """Show the updates that sample messages become. Nothing is sent or stored."""
    from ...storage.files import read_bytes
    from .operate import try_sources

    if len(samples) % 2:
        raise typer.BadParameter("give a topic and a payload for each message")
    payloads = [
        read_bytes(text.removeprefix("@"), 256 << 20)
        if text == "-" or text.startswith("@")
        else os.fsencode(text)
        for text in samples[1::2]
    ]
    try_sources(settings_in(config), [*zip(samples[::2], payloads, strict=True)])


@reads_files
def load(
    files: Files,
    config: ConfigFile = None,
    truth: Annotated[bool, typer.Option("--truth", help="Send them as ground truth.")] = False,
    username: Annotated[
        str | None,
        typer.Option(help="Log in as another than the daemon, with $STARCLEAN_MQTT_PASSWORD."),
    ] = None,
    prune: Annotated[
        bool, typer.Option("--prune", help="Remove what earlier loads of them gave and they lack.")
    ] = False,
    yes: Annotated[bool, typer.Option("--yes", help="Prune without asking, however much.")] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="List what --prune would remove, and change nothing.")
    ] = False,
    name: Annotated[
        str | None, typer.Option(help="Record them as one file of this name, for --prune.")
    ] = None,
    *,
    reading: ReadOptions,
) -> None:
    """Send files to the running daemon, and wait until it has them. Exit 2 if it rejects any."""
    from .load import LoadOptions
    from .load import load as send

    options = LoadOptions(truth, username, name, prune, yes, dry_run)
    raise typer.Exit(send(settings_in(config), files, reading, options))


def export(
    config: ConfigFile = None,
    graph: Annotated[
        GraphVersion, typer.Option(help="As reported, with its fixes, or one record an entity.")
    ] = "clean",
    out: Annotated[str, typer.Option(metavar="FILE", help="Its ending gives the format.")] = "-",
    form: Annotated[
        Literal["jsonl", "csv", "tsv", "xlsx", "parquet", "graphml"] | None,
        typer.Option("--format", help="In place of that; jsonl on standard output."),
    ] = None,
) -> None:
    """Write the store's graph, also while the daemon runs."""
    from .export import export_store

    export_store(_store(config), graph, out, form)


def backup(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The backup to write.")],
    config: ConfigFile = None,
    force: Force = False,
) -> None:
    """Copy the store into a file and check the copy, also while the daemon runs."""
    from ...storage.disk.backup import back_up
    from .operate import show_summary

    show_summary(f"wrote {file}", back_up(_store(config), file, overwrite=force))


def restore(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A backup.")],
    config: ConfigFile = None,
    force: Force = False,
) -> None:
    """Make a backup the store of a daemon that is stopped."""
    from ...storage.disk.backup import restore as put_back
    from .operate import show_summary

    show_summary(f"restored {file}", put_back(file, _store(config), overwrite=force))


def verify(
    file: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help="A backup, in place of the store.")
    ] = None,
    config: ConfigFile = None,
) -> None:
    """Check every record of the store, also while the daemon runs. Exit 2 if it is damaged."""
    from ...storage.disk.backup import verify as read_whole
    from .operate import show_summary

    source = file or _store(config)
    show_summary(f"{source} is whole", read_whole(source))


def compact(config: ConfigFile = None) -> None:
    """Give the disk back the room that a stopped daemon's store no longer uses."""
    from ...storage.disk.backup import compact as shrink
    from .operate import show_sizes

    show_sizes(*shrink(_store(config), settings_in(config).limits.tombstones))


def doctor() -> None:
    """Compile for this machine, and test and measure its GPUs. Exit 1 if something fails."""
    from .doctor import examine

    raise typer.Exit(0 if examine() else 1)


def init(
    folder: Annotated[
        Path, typer.Argument(metavar="FOLDER", help="Any other also holds the store and the unit.")
    ] = Path("/etc/starclean"),
    store: Annotated[
        Path | None, typer.Option(help="The store's folder, in place of /var/lib/starclean.")
    ] = None,
    host: Annotated[str | None, typer.Option(help="The broker's name or address.")] = None,
    port: Annotated[int | None, typer.Option(min=1, max=65535, help="The broker's port.")] = None,
    gpu: Annotated[bool, typer.Option("--gpu", help="Let the service use NVIDIA GPUs.")] = False,
) -> None:
    """Write a configuration, rules and a systemd unit for this installation."""
    from .init import initialise

    initialise(folder, store=store, host=host, port=port, gpu=gpu)


def demo(
    keep_running: Annotated[
        bool, typer.Option("--keep-running", help="Stay up, with the page and a day of history.")
    ] = False,
) -> None:
    """Watch the daemon clean a simulated site. Needs no broker and no file."""
    from ..demo.play import play

    play(keep_running=keep_running)


def _store(config: Path | None) -> Path:
    return Path(settings_in(config).store.path)
