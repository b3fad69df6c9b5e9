"""The two measures. Each role's folder has the starting state in `state`, and the rest in `trial`."""

import json
import os
import re
import secrets
import shlex
import shutil
import time
from abc import ABC, abstractmethod
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import workload
from files import copy_tree, drop_page_cache, files_in
from server import HERE, PeerError, Server, Tools

ROLES = ("data", "spare", "log", "archive", "backup")
MARKER = ".pg-peer"
SEGMENT_NAME = re.compile("[0-9A-F]{24}")
LOAD_ONLY = (
    "fsync=off",
    "full_page_writes=off",
    "wal_level=minimal",
    "max_wal_senders=0",
    "archive_mode=off",
    "autovacuum=off",
    "max_wal_size=3GB",
)
DATABASE_BYTES = "pg_database_size(current_database())"
BUFFER_BYTES = "pg_size_bytes(current_setting('shared_buffers'))"

Record = dict[str, Any]


@dataclass
class Plan:
    home: Path
    folders: dict[str, Path]
    warehouses: int
    clients: list[int]
    settings: list[str]
    spare_segments: int
    counts_only: bool


def remove(folder: Path) -> None:
    if folder.exists():
        shutil.rmtree(folder)


def mark_as_ours(folder: Path) -> None:
    """Refuses a folder that holds other files, so that a trial never removes anything of the user's."""
    folder.mkdir(parents=True, exist_ok=True)
    if not (folder / MARKER).exists() and any(folder.iterdir()):
        raise PeerError(f"{folder} holds other files; give a new or empty folder")
    (folder / MARKER).touch()


class Trial(ABC):
    """A context manager for one measurement. Its exit stops the server, and keeps only the starting state."""

    def __init__(self, plan: Plan, shape: Record) -> None:
        self.plan = plan
        self.tools = Tools()
        self.state = {role: folder / "state" for role, folder in plan.folders.items()}
        self.trial = {role: folder / "trial" for role, folder in plan.folders.items()}
        self._shape = shape | {"warehouses": plan.warehouses, "spare_segments": plan.spare_segments}
        self._record = plan.home / "pg-peer.json"
        self._password = secrets.token_hex(16)
        self._kept: Record | None = None
        if self._record.exists() and all(folder.exists() for folder in self.state.values()):
            record = json.loads(self._record.read_text())
            if record["shape"] == self._shape:
                self._password, self._kept = record["password"], record["state"]
        settings = [f"max_connections={max(plan.clients) + 10}", *plan.settings]
        self.server = Server(self.tools, self.trial["spare"] / "scratch", self._password, settings)

    def __enter__(self) -> Self:
        for role, folder in self.plan.folders.items():
            mark_as_ours(folder)
            remove(self.trial[role])
            self.tools.make_folder(self.trial[role])
        self.tools.make_folder(self.server.scratch)
        return self

    def __exit__(self, *_: object) -> None:
        self.server.crash()
        for folder in self.trial.values():
            remove(folder)

    def prepare(self) -> Record:
        if self._kept is not None:
            return self._kept
        self._record.unlink(missing_ok=True)
        for folder in self.state.values():
            remove(folder)
            self.tools.make_folder(folder)
        self._load()
        state = self.finish_state()
        draft = self._record.with_suffix(".draft")
        draft.parent.mkdir(parents=True, exist_ok=True)
        draft.touch(0o600)
        draft.write_text(json.dumps({"shape": self._shape, "password": self._password, "state": state}))
        draft.rename(self._record)
        return state

    @abstractmethod
    def finish_state(self) -> Record:
        """Makes the starting state of a loaded database that is shut down. `measure` gets the result."""

    @abstractmethod
    def measure(self, state: Record) -> Record: ...

    def _load(self) -> None:
        data, password = self.state["data"], self.server.scratch / "password"
        password.write_text(self._password)
        self.tools.own(password)
        places = ("-D", data, "-X", self.state["log"], "--pwfile", password)
        choices = ("--auth=scram-sha-256", "--data-checksums", "--locale=C", "--encoding=SQL_ASCII")
        self.server.run("initdb", "-U", "peer", "--no-sync", *places, *choices)
        with (data / "postgresql.conf").open("a") as settings:
            settings.write((HERE / "tuning.conf").read_text())
        self.server.start(data, self.state["archive"], *LOAD_ONLY)
        workload.load(self.server, self.plan.warehouses)
        # A server that has run for long recycles its WAL segments, and need not fill new ones with zeroes.
        self.server.sql(
            """SELECT pg_logical_emit_message(false, '', ''), pg_switch_wal()
               FROM generate_series(1, :spare - (SELECT count(*) FROM pg_ls_waldir()))""",
            spare=self.plan.spare_segments,
        )
        self.server.shut_down()
        self.server.run("initdb", "--sync-only", "-D", data)

    def check(self, acknowledged: Counter[str]) -> Record:
        verdict = workload.check(self.server, acknowledged, self.plan.counts_only)
        return verdict | {"buffer_bytes": self.server.number(BUFFER_BYTES)}


class ThroughputTrial(Trial):
    def __init__(self, plan: Plan, seconds: int, warm_up_seconds: int) -> None:
        super().__init__(plan, {})
        self._seconds = seconds
        self._warm_up_seconds = warm_up_seconds

    def finish_state(self) -> Record:
        (self.state["data"] / "pg_wal").unlink()
        return {}

    def measure(self, state: Record) -> Record:
        data = self.trial["data"] / "base"
        copy_tree(self.state["data"], data, self.tools.own)
        copy_tree(self.state["log"], self.trial["log"] / "wal", self.tools.own)
        (data / "pg_wal").symlink_to(self.trial["log"] / "wal")
        self.server.start(data, self.trial["archive"])
        workload.prewarm(self.server)
        report: Record = state | {"db_bytes": self.server.number(DATABASE_BYTES), "runs": []}

        acknowledged: Counter[str] = Counter()
        if self._warm_up_seconds:
            acknowledged += self._drive(self.plan.clients[0], self._warm_up_seconds).acknowledged
        # PostgreSQL is fastest with few clients. Those runs come last, when the fewest pages still need
        # a full image in the WAL, so that its best figure is not held down.
        for clients in reversed(self.plan.clients):
            run = self._drive(clients, self._seconds)
            acknowledged += run.acknowledged
            report["runs"].insert(0, run.figures)
        return report | self.check(acknowledged)

    def _drive(self, clients: int, seconds: int) -> workload.Run:
        return workload.drive(self.server, self.plan.warehouses, clients, f"-T{seconds}")


class RestoreTrial(Trial):
    """The starting state is what a lost data directory leaves: a base backup, the archive, and the WAL."""

    def __init__(self, plan: Plan, transactions: int) -> None:
        super().__init__(plan, {"transactions": transactions})
        self._transactions = transactions

    def finish_state(self) -> Record:
        server, backup = self.server, self.state["backup"]
        clients = min(self.plan.clients[0], 2 * (os.cpu_count() or 1))
        # A few clients whose commits do not wait leave the same WAL sooner. The last commit waits for all.
        server.start(self.state["data"], self.state["archive"], "synchronous_commit=off")
        workload.prewarm(server)
        server.run("pg_basebackup", "-D", backup, "--checkpoint=fast", "--wal-method=none", "--no-manifest")
        shutil.rmtree(backup / "pg_wal")
        # The NewOrders that roll back come on top.
        each = max(round(self._transactions / clients / (1 - workload.MIX["new_order_rollback"][0] / 1e4)), 1)
        run = workload.drive(server, self.plan.warehouses, clients, f"-t{each}")
        server.sql(f"SET synchronous_commit = on; SELECT payment(1, {self.plan.warehouses})")
        state = {
            "acknowledged": run.acknowledged + Counter(payment=1),
            "transactions": run.figures["transactions"] + 1,
            "wal_bytes": run.figures["wal_bytes"],
            "db_bytes": server.number(DATABASE_BYTES),
            "backup_bytes": sum(path.stat().st_size for path in files_in(backup)),
        }
        last_segment = server.sql("SELECT pg_walfile_name(pg_current_wal_insert_lsn() + (64 << 20))")
        server.crash()
        remove(self.state["data"])
        self.state["data"].mkdir()
        self._drop_unread_wal(last_segment)
        return state

    def _drop_unread_wal(self, last_segment: str) -> None:
        """Each measure needs a copy of the WAL, and recovery reads only what the archive lacks."""
        archived = self._archived_segments()
        for path in files_in(self.state["log"]):
            segment = path.name[:24]
            if segment in archived or segment > last_segment:
                path.unlink()

    def _archived_segments(self) -> list[str]:
        return sorted(name for name in os.listdir(self.state["archive"]) if SEGMENT_NAME.fullmatch(name))

    def measure(self, state: Record) -> Record:
        data, wal, spool = (
            self.trial["spare"] / "base",
            self.trial["log"] / "wal",
            self.trial["log"] / "spool",
        )
        copy_tree(self.state["log"], wal, self.tools.own)
        self.tools.make_folder(spool)
        drop_page_cache(self.state["backup"])
        drop_page_cache(self.state["archive"])

        lost = time.monotonic()
        copy_tree(self.state["backup"], data, self.tools.own)
        (data / "pg_wal").symlink_to(wal)
        copied = time.monotonic()
        # A standby with its promotion already requested replays the archive, then the surviving pg_wal,
        # and opens without waiting for the end-of-recovery checkpoint that recovery.signal would need.
        for name in ("standby.signal", "promote.now"):
            (data / name).touch()
            self.tools.own(data / name)
        spooled, archived = (
            shlex.quote(str(path)).replace("%", "%%") for path in (spool, self.state["archive"])
        )
        fetch = f"restore_command=mv {spooled}/%f %p 2>/dev/null || cp {archived}/%f %p"
        with ThreadPoolExecutor(1) as thread:
            fetching = thread.submit(self._fetch_ahead, spool)
            self.server.start(data, self.trial["archive"], fetch, "promote_trigger_file=promote.now")
            opened = time.monotonic()
            self.server.sql(f"SELECT payment(1, {self.plan.warehouses})")
            committed = time.monotonic()
            fetching.result()

        times = {"first_commit_s": committed - lost, "copy_s": copied - lost, "replay_s": opened - copied}
        return state | times | self.check(Counter(state["acknowledged"]) + Counter(payment=1))

    def _fetch_ahead(self, spool: Path) -> None:
        """Copies archived segments while replay runs, so that restore_command need only rename them."""
        first = SEGMENT_NAME.findall((self.state["backup"] / "backup_label").read_text())[0]
        partial = spool / "partial"
        for name in self._archived_segments():
            if name >= first:
                shutil.copyfile(self.state["archive"] / name, partial)
                with partial.open() as file:
                    os.fsync(file.fileno())
                self.tools.own(partial)
                partial.rename(spool / name)
