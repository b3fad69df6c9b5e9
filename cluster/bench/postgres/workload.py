"""Loads, runs and checks TPC-C."""

import json
import re
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

from server import PeerError, Server

# Each transaction's weight in 10,000, and its statement.
MIX = {
    "new_order": (4455, "CALL new_order(:w, :W, false, NULL, NULL, NULL, NULL)"),
    "new_order_rollback": (45, "CALL new_order(:w, :W, true, NULL, NULL, NULL, NULL)"),
    "payment": (4300, "SELECT payment(:w, :W)"),
    "order_status": (400, "SELECT order_status(:w)"),
    "delivery": (400, "SELECT delivery(:w)"),
    "stock_level": (400, "SELECT stock_level(:w)"),
}
WRITERS = ("new_order", "payment", "delivery")
# Client k's home warehouse is k mod W; with fewer clients than warehouses, any of k, k+C, k+2C...
HOME = r"\set w (:client_id + :C * random(0, greatest(:W - 1 - :client_id, 0) / :C)) % :W + 1"
INDEX_PLANS = " ".join(
    f"-c enable_{plan}=off" for plan in ("seqscan", "bitmapscan", "hashjoin", "mergejoin", "memoize")
)
WAL_POSITION = "pg_current_wal_insert_lsn() - '0/0'"


@dataclass
class Run:
    acknowledged: Counter[str]  # By the names of MIX, and "failed".
    figures: dict[str, float]


def load(server: Server, warehouses: int) -> None:
    server.sql_file("schema.sql")
    threads = ThreadPoolExecutor(2)  # Not joined on an error, so an interrupt need not wait for the load.
    list(threads.map(lambda half: server.sql_file("load.sql", W=warehouses, orders=half), (1, 0)))
    server.sql_file("transactions.sql")
    server.sql("DROP TABLE pool CASCADE; CREATE EXTENSION pg_prewarm")


def prewarm(server: Server) -> None:
    server.sql("SELECT pg_prewarm(oid) FROM pg_class WHERE relnamespace = 'public'::regnamespace")


def drive(server: Server, warehouses: int, clients: int, length: str) -> Run:
    """`length` is pgbench's flag for the seconds, or for the transactions of each client."""
    flags = [
        "-n",
        "-Mprepared",
        f"-c{clients}",
        "-j1",
        length,
        "--log",
        f"-DW={warehouses}",
        f"-DC={clients}",
    ]
    for name, (weight, statement) in MIX.items():
        (server.scratch / name).write_text(f"{HOME}\n{statement};\n")
        server.tools.own(server.scratch / name)
        flags.append(f"--file={name}@{weight}")
    wal_before = server.number(WAL_POSITION)
    report = server.run("pgbench", *flags, PGOPTIONS=INDEX_PLANS)
    wal_bytes = server.number(WAL_POSITION) - wal_before

    names = list(MIX)
    acknowledged: Counter[str] = Counter()
    micros = []
    for log in server.scratch.glob("pgbench_log.*"):
        with log.open() as lines:
            for _, _, latency, script, *_ in map(str.split, lines):
                if latency.isdigit():
                    micros.append(int(latency))
                acknowledged[names[int(script)] if latency.isdigit() else "failed"] += 1
        log.unlink()
    micros.sort()
    total = len(micros)
    tps = re.search(r"^tps = ([\d.]+)", report, re.MULTILINE)
    if not tps or not total:
        raise PeerError(f"pgbench completed no transaction:\n{report}")
    commits = total - acknowledged["new_order_rollback"]
    figures = {
        "clients": clients,
        "tps": float(tps[1]),
        "commits_per_s": float(tps[1]) * commits / total,
        "p50_ms": micros[total // 2] / 1000,
        "p99_ms": micros[total * 99 // 100] / 1000,
        "transactions": commits,
        "failed": acknowledged["failed"],
        "wal_bytes": wal_bytes,
    }
    return Run(acknowledged, figures)


def check(server: Server, acknowledged: Counter[str], counts_only: bool) -> dict[str, Any]:
    found = json.loads(server.sql_file("counts.sql"))
    missing = {name: round(acknowledged[name] - found[name], 1) for name in WRITERS}
    return {
        "ok": not any(missing.values())
        and not acknowledged["failed"]
        and (counts_only or server.sql_file("consistency.sql") == "t"),
        "missing": missing,
        "commits_checked": sum(acknowledged[name] for name in WRITERS),
    }
