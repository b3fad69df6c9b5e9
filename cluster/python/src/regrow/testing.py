"""Throw-away clusters, for tests. With pytest, the fixtures `regrow_cluster` and `regrow_db` make them."""

import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Self

from regrow import _cleanup
from regrow.errors import Error

__all__ = ["Cluster"]


class Cluster:
    """A running cluster in a temporary folder, from `regrow up` with these settings.

    The program is $REGROW_PROGRAM, or else `regrow` on the PATH. `close`, or the end of a `with` block, ends
    its daemons and removes its files. If this process dies first, a small watcher process does that.
    """

    def __init__(self, settings: Mapping[str, str] | None = None) -> None:
        self._program = _find_program()
        self._pid = os.getpid()
        self._folder = Path(tempfile.mkdtemp(prefix="regrow-")).resolve()
        self.path = self._folder / "cluster"
        self._watcher = subprocess.Popen(
            [sys.executable, "-I", "-S", _cleanup.__file__, self._folder],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        try:
            settings = {"node.buffer_pool": "64MiB", **(settings or {})}
            self.run("up", *(f"--set={key}={value}" for key, value in settings.items()))
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def run(self, *arguments: str | os.PathLike[str]) -> str:
        """Runs `regrow ARGUMENTS` on this cluster, and returns its output. "up" starts what is down."""
        # Any other of Regrow's variables may lead to a real cluster.
        variables = {name: value for name, value in os.environ.items() if not name.startswith("REGROW_")}
        finished = subprocess.run(
            [self._program, *arguments],
            env=variables | {"REGROW_CLUSTER": str(self.path)},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            encoding="utf-8",
            errors="surrogateescape",
        )
        if finished.returncode != 0:
            command = " ".join(["regrow", *map(str, arguments)])
            raise Error(f"`{command}` ended with status {finished.returncode}: {finished.stderr.strip()}")
        return finished.stdout

    def kill(self, daemon: str = "node") -> None:
        """As `kill -9`, for node, archiver, backupd, or a standby's node-NAME. It waits for the end."""
        is_standby = daemon.startswith("node-") and (self.path / "standby" / daemon[5:]).is_dir()
        if daemon not in ("node", "archiver", "backupd") and not is_standby:
            raise ValueError(f"there is no daemon {daemon!r}; choose node, archiver, backupd or node-NAME")
        _cleanup.kill_daemon(self.path / "run" / f"{daemon}.pid")

    def close(self) -> None:
        if self._pid == os.getpid():
            _cleanup.remove(self._folder)
            self._watcher.kill()
            self._watcher.communicate()


def _find_program() -> str:
    named = os.environ.get("REGROW_PROGRAM")
    program = shutil.which(named or "regrow")
    if program is None:
        problem = (
            f"REGROW_PROGRAM is {named!r}, which is no program" if named else "`regrow` is not on the PATH"
        )
        raise Error(
            f"cannot start a cluster: {problem}; install Regrow's programs, "
            "or set REGROW_PROGRAM to the path of `regrow`, such as build/bin/regrow"
        )
    return os.path.abspath(program)
