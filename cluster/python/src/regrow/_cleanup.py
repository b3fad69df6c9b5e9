"""Removes a throw-away cluster. As a program, it does so once its input ends: when its parent is gone."""

import contextlib
import os
import select
import shutil
import signal
import sys
from pathlib import Path

_EXIT_WAIT = 30.0


def kill_daemon(pid_file: Path) -> None:
    """Waits for the daemon to end. A pid is trusted only if its process runs from this cluster's settings."""
    settings = os.fsencode(pid_file.parents[1] / "cluster.toml")
    with contextlib.suppress(FileNotFoundError, ProcessLookupError, ValueError):
        pid = int(pid_file.read_text())
        process = os.pidfd_open(pid)
        try:
            if settings in Path(f"/proc/{pid}/cmdline").read_bytes().split(b"\0"):
                signal.pidfd_send_signal(process, signal.SIGKILL)
                poller = select.poll()
                poller.register(process, select.POLLIN)
                poller.poll(1000 * _EXIT_WAIT)
        finally:
            os.close(process)


def remove(folder: Path) -> None:
    """Kills the daemons of each cluster and clone in the folder, and then removes the folder."""
    for pid_file in list(folder.glob("*/run/*.pid")):
        kill_daemon(pid_file)
    shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    sys.stdin.buffer.read()
    remove(Path(sys.argv[1]))
