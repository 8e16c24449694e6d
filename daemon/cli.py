"""The `starclean` command."""

import gc
import os
import sys
from typing import Annotated

import typer

from ..storage.errors import InputError, StoreError
from .commands import on_alarms, on_cases, on_daemon, on_files, on_histories, on_rules, on_users
from .commands.on_links import train_links
from .monitoring.logs import start_logging
from .monitoring.watch import watch

_OBJECTS_BETWEEN_COLLECTIONS = 100_000  # a step makes many, and no cycles
_OUT_OF_MEMORY = b"starclean: out of memory; give it fewer or smaller files, or more memory\n"

app = typer.Typer(
    help="Keeps sensor and asset data right: finds what breaks your rules, and proposes fixes.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


for command in (
    on_daemon.demo, on_files.check, on_files.fix, on_histories.clean, on_files.replay,
    on_cases.test, on_files.plan,
    on_daemon.init, on_daemon.run, on_daemon.reload, on_daemon.status, on_daemon.explain,
    on_alarms.history, on_alarms.mute, on_alarms.unmute, on_alarms.ack, on_alarms.accept,
    on_alarms.reject, on_alarms.undo, on_alarms.notify_test,
    on_daemon.load, on_daemon.export,
    on_daemon.backup, on_daemon.restore, on_daemon.verify, on_daemon.compact, on_daemon.doctor,
    on_rules.discover, on_rules.resolve, on_rules.count_tokens, train_links,
):  # fmt: skip
    app.command()(command)
app.command(context_settings={"ignore_unknown_options": True})(on_daemon.try_source)  # a payload -5
app.add_typer(on_users.users, name="user")
app.add_typer(on_users.tokens, name="token")


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"starclean {version('starclean')}")
        raise typer.Exit


@app.callback()
def _options(
    _version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # numpy's would spin beside ours
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    start_logging()
    watch.start()
    if reconfigure := getattr(sys.stdout, "reconfigure", None):
        reconfigure(errors="backslashreplace")
    try:
        app(prog_name="starclean")
    except SystemExit:
        gc.freeze()  # or the interpreter looks through every event once more as it ends
        raise
    except (InputError, StoreError) as error:
        print(error, file=sys.stderr)
        sys.exit(2)
    except MemoryError:
        os.write(2, _OUT_OF_MEMORY)
        os._exit(2)  # an ordinary exit needs memory too
    except OSError as error:
        print(f"starclean: {error}", file=sys.stderr, flush=True)
        os._exit(2)  # if it was the output that failed, an ordinary exit would try it again
