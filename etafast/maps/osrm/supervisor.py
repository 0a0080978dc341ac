"""Runs programs one after another, and kills them when its standard input closes.

The command that starts this script holds the other end of that pipe. The system closes it however the command
ends, even by SIGKILL, which no handler could catch. The one argument is JSON: the programs with their
arguments, and a folder to remove unless they all succeed. Only the standard library is used.
"""

import ctypes
import json
import os
import select
import shutil
import signal
import subprocess
import sys
from typing import NoReturn

_PR_SET_PDEATHSIG = 1


def _die_with_supervisor() -> None:
    """On Linux, covers a SIGKILL of this script too."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def _run(command: list[str], signals: int) -> int:
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, preexec_fn=_die_with_supervisor) as child:
        while child.poll() is None:
            ready = select.select([sys.stdin, signals], [], [])[0]
            if sys.stdin in ready or set(os.read(signals, 64)) != {signal.SIGCHLD}:
                child.kill()
                return 128 + signal.SIGKILL
    if child.returncode < 0:
        print(f"[error] {os.path.basename(command[0])} was killed by signal {-child.returncode}", flush=True)
        return 128 - child.returncode
    return child.returncode


def _main() -> NoReturn:
    commands, draft = json.loads(sys.argv[1])
    signals, wake = os.pipe()
    os.set_blocking(wake, False)
    signal.set_wakeup_fd(wake)
    for number in (signal.SIGCHLD, signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, lambda *_: None)
    status = 1
    try:
        status = next(filter(None, (_run(command, signals) for command in commands)), 0)
    except OSError as error:
        print(f"[error] {error}", flush=True)
    finally:
        if status and draft:
            shutil.rmtree(draft, ignore_errors=True)
    sys.exit(status)


if __name__ == "__main__":
    _main()
