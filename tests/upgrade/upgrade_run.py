"""Upgrades running clusters of the last release, one daemon at a time, as docs/upgrading.md says.

That release's command and Python client write throughout, and every commit that they saw acknowledged must
be there at each stage. `regrow` is that release's Python package.
"""

import argparse
import contextlib
import json
import os
import random
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
import tomllib
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import regrow

PATIENCE = 60
# Small, so that pages leave the pool, and each release writes runs for the other to read.
SETTINGS = ("node.buffer_pool=1MiB", "archiver.run_size=1MiB")


def require(condition: object, problem: str) -> None:
    if not condition:
        raise AssertionError(problem)


def wait_until(what: str, condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + PATIENCE
    while not condition():
        require(time.monotonic() < deadline, f"gave up after waiting {PATIENCE} s until {what}")
        time.sleep(0.1)


class Command:
    """One release's `regrow`, for one cluster."""

    def __init__(self, programs: Path, folder: Path) -> None:
        self._start = [str(programs / "regrow"), "-c", str(folder)]

    def attempt(self, *words: str) -> subprocess.CompletedProcess[str]:
        return subprocess.run([*self._start, *words], capture_output=True, text=True, check=False)

    def __call__(self, *words: str) -> str:
        finished = self.attempt(*words)
        require(finished.returncode == 0, f"{' '.join(finished.args)}: {finished.stdout}{finished.stderr}")
        return finished.stdout

    def status(self) -> dict[str, Any]:
        return dict(json.loads(self("status", "--json")))


class Load:
    """Two writers, each with a table, and a ledger of the rows that it was told are committed."""

    def __init__(self, folder: Path, command: Command, stack: contextlib.ExitStack) -> None:
        self._stack = stack
        self._database = stack.enter_context(regrow.connect(folder))
        self._command: Callable[..., str] = command
        self._ledgers: dict[str, list[tuple[bytes, bytes]]] = {"python": [], "command": []}
        self._stop = threading.Event()
        for table in self._ledgers:
            self._database.create_table(table)
        self._database.create_table("counts")["python"] = "0"
        self._threads = ThreadPoolExecutor()
        self._writers = [self._threads.submit(write) for write in (self._use_python, self._use_command)]

    def follow(self, addresses: list[str]) -> None:
        """That release's clients do not read a folder's list of standbys."""
        self._database = self._stack.enter_context(regrow.connect(addresses))
        self._command = partial(self._command, "--nodes", ",".join(addresses))

    def _use_python(self) -> None:
        ledger = self._ledgers["python"]
        values = random.Random(1)

        def write(key: bytes, value: bytes, tx: regrow.Transaction) -> None:
            tx.table("python")[key] = value
            tx.table("counts")["python"] = str(int(tx.table("counts")["python"]) + 1)
            tx.table("counts")[key] = value
            if ledger:
                del tx.table("counts")[ledger[-1][0]]

        while not self._stop.wait(0.005):
            row = values.randbytes(8), values.randbytes(values.randrange(8000))
            self._database.transact(partial(write, *row))
            ledger.append(row)

    def _use_command(self) -> None:
        ledger = self._ledgers["command"]
        while not self._stop.wait(0.1):
            key = str(len(ledger))
            self._command("put", "command", key, f"row {key}")
            ledger.append((key.encode(), f"row {key}".encode()))

    def await_commits(self) -> None:
        targets = {"python": len(self._ledgers["python"]) + 100, "command": len(self._ledgers["command"]) + 2}

        def are_reached() -> bool:
            for writer in self._writers:
                if writer.done():
                    writer.result()
            return all(len(self._ledgers[table]) >= target for table, target in targets.items())

        wait_until("commits go on", are_reached)

    def verify(self) -> None:
        for table, ledger in self._ledgers.items():
            acknowledged = list(ledger)
            rows = dict(self._database.table(table).scan())
            lost = sum(rows.get(key) != value for key, value in acknowledged)
            require(lost == 0, f"{lost} of {len(acknowledged)} rows of the table {table} are lost")

    def stop(self) -> None:
        self._stop.set()
        self._threads.shutdown()

    def finish(self) -> int:
        """Gives the number of commits. None may have failed, or have been made twice."""
        self.stop()
        for writer in self._writers:
            writer.result()
        self.verify()
        count = int(self._database.table("counts")["python"])
        require(count == len(self._ledgers["python"]), "a commit was made twice")
        return sum(map(len, self._ledgers.values()))


class Cluster:
    def __init__(self, folder: Path, old: Command, new: Command, load: Load) -> None:
        self.folder, self.old, self.new, self.load = folder, old, new, load

    def stop(self, daemon: str, how: signal.Signals = signal.SIGTERM) -> None:
        pid = int((self.folder / "run" / f"{daemon}.pid").read_text())
        os.kill(pid, how)

        def has_ended() -> bool:
            # An ended process may stay as a zombie, with one thread.
            with contextlib.suppress(FileNotFoundError, ProcessLookupError):
                status = Path(f"/proc/{pid}/status").read_text()
                return "State:\tZ" in status and "Threads:\t1\n" in status
            return True

        wait_until(f"the {daemon} has ended", has_ended)

    def upgrade(self, daemon: str) -> None:
        self.stop(daemon)
        self.new("up", str(self.folder))

    def await_protection(self) -> None:
        commands = self.old, self.new
        wait_until("the cluster is protected", lambda: all(each.status()["protected"] for each in commands))

    def exercise(self) -> None:
        """Commits go on, a backup rolls forward, and a lost data file is restored from it."""
        self.await_protection()
        self.load.await_commits()
        self.old("backup", "create")
        self.load.await_commits()
        restores = self.old.status()["restore"]["completed"]
        for file in self.folder.glob("*/*.db"):
            file.unlink()
        wait_until("the restore ends", lambda: self.old.status()["restore"]["completed"] > restores)
        self.load.await_commits()
        self.load.verify()
        self.old("check")
        self.await_protection()

    def await_advice(self) -> None:
        wait_until("the status says what to upgrade", lambda: "upgrade it" in self.new("status"))

    def fail_over(self) -> None:
        self.new("standby", "add", "b")
        wait_until("a failover is ready", lambda: self.new.status()["survives_next_failure"])
        first = tomllib.loads((self.folder / "cluster.toml").read_text())["node"]["address"]
        self.load.follow([first, self.new("standby", "list").split("\t")[2].strip()])
        self.load.await_commits()
        self.stop("node", signal.SIGKILL)
        self.load.await_commits()
        require(self.new.status()["node"]["name"] == "b", "the standby does not serve")


@contextlib.contextmanager
def old_cluster(arguments: argparse.Namespace, folder: Path, *settings: str) -> Iterator[Cluster]:
    old, new = Command(arguments.old, folder), Command(arguments.new, folder)
    with contextlib.ExitStack() as stack:
        stack.callback(new.attempt, "down", str(folder))
        old("up", str(folder), *(f"--set={setting}" for setting in (*SETTINGS, *settings)))
        load = Load(folder, old, stack)
        stack.callback(load.stop)
        load.await_commits()
        old("backup", "create")
        yield Cluster(folder, old, new, load)
        commits = load.finish()
        new("check")
        new("backup", "verify", "--deep")
        print(f"{folder.name}: none of {commits} commits failed or is lost", flush=True)


def in_order(cluster: Cluster) -> None:
    for daemon in ("backupd", "archiver", "node"):
        cluster.upgrade(daemon)
        cluster.exercise()
    cluster.fail_over()


def node_first(cluster: Cluster) -> None:
    """The status names what is amiss, and the clients' requests wait or go on until that is mended."""
    cluster.upgrade("node")
    cluster.await_advice()
    cluster.upgrade("backupd")
    cluster.await_advice()
    cluster.upgrade("archiver")
    cluster.exercise()


def backupd_last(cluster: Cluster) -> None:
    cluster.upgrade("archiver")
    cluster.exercise()
    cluster.upgrade("node")
    cluster.await_advice()
    cluster.load.await_commits()
    cluster.upgrade("backupd")
    cluster.exercise()


SCENARIOS: dict[str, tuple[Callable[[Cluster], None], tuple[str, ...]]] = {
    "defaults": (in_order, ()),
    "remote": (in_order, ("node.durability=remote",)),
    "node-first": (node_first, ()),
    "node-first-local": (node_first, ("node.durability=local",)),
    "backupd-last": (backupd_last, ()),
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--old", type=Path, required=True, help="the folder of the last release's programs")
    parser.add_argument("--new", type=Path, required=True, help="the folder of the programs to upgrade to")
    parser.add_argument("--keep", type=Path, help="a new folder, which gets the daemons' logs")
    parser.add_argument("scenarios", nargs="*", metavar="SCENARIO", help=", ".join(SCENARIOS))
    arguments = parser.parse_args()
    if unknown := set(arguments.scenarios) - set(SCENARIOS):
        parser.error(f"there is no scenario {unknown.pop()}; choose from {', '.join(SCENARIOS)}")
    for name in [name for name in os.environ if name.startswith("REGROW_")]:
        del os.environ[name]
    for name in arguments.scenarios or SCENARIOS:
        scenario, settings = SCENARIOS[name]
        with tempfile.TemporaryDirectory(prefix="regrow-upgrade-") as scratch:
            folder = Path(scratch) / name
            try:
                with old_cluster(arguments, folder, *settings) as cluster:
                    scenario(cluster)
            finally:
                if arguments.keep:
                    shutil.copytree(folder / "run", arguments.keep / name)
    return 0


if __name__ == "__main__":
    sys.exit(main())
