"""Real `sme-impact` processes, to be signalled and raced.

Importing takes most of a small run's time. So one process imports, and forks for each command.
"""

import json
import os
import signal
import subprocess
import sys
import time
from importlib import import_module
from pathlib import Path

import psutil

COMMAND = Path(sys.executable).with_name("sme-impact")


class Forker:
    """For --direct commands: one that imports Prefect ends with status 99."""

    def __enter__(self):
        pipes = dict.fromkeys(("stdin", "stdout"), subprocess.PIPE)
        self._process = subprocess.Popen([sys.executable, "-P", __file__], text=True, **pipes)
        return self

    def __exit__(self, *_):
        self._process.communicate()

    def start(self, *arguments, log="log", at=None, send=signal.SIGKILL):
        """The process sends itself a signal on entering `at`, given as `module:function`."""
        order = [str(Path.cwd()), log, at, send, list(map(str, arguments))]
        return self._ask(order)

    def status(self, pid):
        return self._ask(pid)

    def _ask(self, order):
        print(json.dumps(order), file=self._process.stdin, flush=True)
        return int(self._process.stdout.readline())


def start(*arguments, log, **environment):
    """The installed command, in a process group of its own as under a shell."""
    with Path(log).open("w") as file:
        return subprocess.Popen(
            [COMMAND, *map(str, arguments)],
            env={name: value for name, value in (os.environ | environment).items() if value},
            stdout=subprocess.DEVNULL,
            stderr=file,
            start_new_session=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )


def wait_for(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)
    return found


def wait_for_words(words, log):
    wait_for(lambda: Path(log).exists() and words in Path(log).read_text())


def children_of(process):
    return psutil.Process(process.pid).children(recursive=True)


def all_ended(processes):
    def ended(process):
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return wait_for(lambda: all(map(ended, processes)), 10)


def _signal_at(place, number):
    module, name = place.split(":")
    owner = import_module(module)
    original = getattr(owner, name)

    def signalled(*args, **kwargs):
        setattr(owner, name, original)
        os.kill(os.getpid(), number)
        return original(*args, **kwargs)

    setattr(owner, name, signalled)


def _child(folder, log, at, number, arguments):
    from sme_impact.flows.cli.main import main

    os.chdir(folder)
    file = os.open(log, os.O_WRONLY | os.O_CREAT | os.O_TRUNC)
    os.dup2(file, 1)
    os.dup2(file, 2)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    if at:
        _signal_at(at, number)
    main(arguments)


def _serve():
    for module in ("cli.main", "cli.assessing", "orchestration.nightly", "api", "report"):
        import_module(f"sme_impact.flows.{module}")
    import_module("pandera.polars")
    for order in map(json.loads, sys.stdin):
        if isinstance(order, int):
            print(os.waitstatus_to_exitcode(os.waitpid(order, 0)[1]), flush=True)
        elif pid := os.fork():
            print(pid, flush=True)
        else:
            try:
                _child(*order)
            except SystemExit as stop:
                sys.stdout.flush()
                os._exit(99 if "prefect" in sys.modules else stop.code or 0)


if __name__ == "__main__":
    _serve()
