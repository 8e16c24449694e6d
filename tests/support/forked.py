"""Runs the command in a process forked from one that has loaded the kernels.

That saves two seconds a start. With STARCLEAN_INSTALLED=1 the installed command is run instead.
"""

import functools
import logging
import multiprocessing
import multiprocessing.forkserver
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from unittest import mock

import box_clock
import cgroups

IS_WANTED = not os.environ.get("STARCLEAN_INSTALLED")

if os.environ.pop("STARCLEAN_IS_FORK_SERVER", None):
    import starclean.daemon.cli
    import starclean.daemon.run

    starclean.daemon.run.warm_up()
    starclean.daemon.run.warm_up_recorder()


@functools.cache
def _context():
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload([__name__])
    settings = {"STARCLEAN_IS_FORK_SERVER": "1", "OPENBLAS_NUM_THREADS": "1"}
    with mock.patch.dict(os.environ, settings, PYTHONPATH=str(Path(__file__).parent)):
        multiprocessing.forkserver.ensure_running()
    return context


def _main(arguments, stdout, stderr, environment, folder):
    from starclean.daemon.cli import main
    from starclean.pipeline import memory_limit

    os.chdir(folder)
    for number, path in (1, stdout), (2, stderr):
        os.dup2(os.open(path, os.O_WRONLY | os.O_APPEND), number)
    os.environ.update(environment)
    if path := environment.get(box_clock.VARIABLE):
        box_clock.BoxClock(path).install(setattr)
    if path := environment.get(cgroups.VARIABLE):
        memory_limit.ROOT = Path(path)
    sys.argv = ["starclean", *arguments]
    try:
        main()
    finally:
        logging.shutdown()


class Forked:
    """As much of Popen as the tests use. The output goes to files that exist."""

    def __init__(self, arguments, stdout, stderr, environment, folder="."):
        arguments = ([*map(str, arguments)], stdout, stderr, environment, folder)
        self._process = _context().Process(target=_main, args=arguments)
        self._process.start()
        self.pid, self.kill = self._process.pid, self._process.kill
        self.terminate = self._process.terminate

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout=120):
        self._process.join(timeout)
        return self.poll()

    def send_signal(self, number):
        assert self.poll() is None
        os.kill(self.pid, number)


def run(arguments, folder="."):
    """Do as subprocess.run does when it captures text."""
    with tempfile.TemporaryDirectory() as scratch:
        outputs = [Path(scratch, name) for name in ("stdout", "stderr")]
        for output in outputs:
            output.touch()
        process = Forked(arguments, *outputs, {**os.environ}, folder)
        try:
            code = process.wait()
        finally:
            process.kill()
        assert code is not None, "the command has not ended"
        return subprocess.CompletedProcess(arguments, code, *map(Path.read_text, outputs))
