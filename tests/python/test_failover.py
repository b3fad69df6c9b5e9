"""Both clients follow the node that serves, through failovers and switchovers."""

import asyncio
import os
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import regrow
import regrow.asyncio

from support import node_address, number, pid_of, status, wait_until

WORKERS = 4


def add_standby(cluster):
    cluster.run("standby", "add", "b")
    wait_until(lambda: status(cluster)["survives_next_failure"])


def standby_address(cluster):
    return cluster.run("standby", "list").split("\t")[2].strip()


class Counting:
    """Adds 1 to a counter again and again, with several workers."""

    def __init__(self, location):
        self.location = location
        self.commits = []
        self.stop = threading.Event()

    def blocking(self):
        def work(_):
            while not self.stop.is_set():
                self.commits.append(db.transact(lambda tx: tx.table("t").add("count", 1)))

        with regrow.connect(self.location) as db, ThreadPoolExecutor(WORKERS) as threads:
            list(threads.map(work, range(WORKERS)))

    def asyncio(self):
        async def add(tx):
            return await tx.table("t").add("count", 1)

        async def work(db):
            while not self.stop.is_set():
                self.commits.append(await db.transact(add))

        async def main():
            async with regrow.asyncio.connect(self.location) as db:
                await asyncio.gather(*(work(db) for _ in range(WORKERS)))

        asyncio.run(main())


@pytest.mark.parametrize("client", ["blocking", "asyncio"])
def test_transact_rides_through_a_switchover_a_freeze_and_a_kill(client, regrow_cluster, regrow_db):
    regrow_db.create_table("t")["count"] = bytes(8)
    counting = Counting(regrow_cluster.path)

    def await_commits_at(name):
        target = len(counting.commits) + 50
        wait_until(lambda: len(counting.commits) >= target or running.done())
        assert status(regrow_cluster)["node"]["name"] == name

    with ThreadPoolExecutor() as threads:
        running = threads.submit(getattr(counting, client))
        try:
            await_commits_at("node")
            add_standby(regrow_cluster)
            regrow_cluster.run("switchover")
            await_commits_at("b")

            wait_until(lambda: status(regrow_cluster)["survives_next_failure"])
            os.kill(pid_of(regrow_cluster, "node-b"), signal.SIGSTOP)
            await_commits_at("node")
            os.kill(pid_of(regrow_cluster, "node-b"), signal.SIGCONT)

            wait_until(lambda: status(regrow_cluster)["survives_next_failure"])
            regrow_cluster.kill("node")
            await_commits_at("b")
        finally:
            counting.stop.set()
        running.result()
    # Each transaction has seen a number of its own, so none was lost or made twice.
    assert sorted(counting.commits) == list(range(1, number(regrow_db.table("t")["count"]) + 1))


def test_a_new_standby_breaks_no_open_transaction(regrow_cluster, regrow_db):
    regrow_db.create_table("t")
    with regrow_db.transaction() as tx:
        add_standby_while = threading.Thread(target=add_standby, args=(regrow_cluster,))
        tx.table("t")["k"] = "before"
        add_standby_while.start()
        until = time.monotonic() + 1
        while add_standby_while.is_alive() or time.monotonic() < until:
            assert tx.table("t")["k"] == b"before"
            time.sleep(0.01)
    assert regrow_db.table("t")["k"] == b"before"


def test_a_list_of_addresses_passes_over_the_standby(regrow_cluster, regrow_db):
    regrow_db.create_table("t")["k"] = "v"
    add_standby(regrow_cluster)
    standby = standby_address(regrow_cluster)
    with regrow.connect(standby, connect_timeout=1) as db, pytest.raises(regrow.Unavailable, match="standby"):
        db.list_tables()
    with regrow.connect([standby, node_address(regrow_cluster)]) as db:
        assert db.table("t")["k"] == b"v"
        regrow_cluster.kill("node")
        assert db.table("t")["k"] == b"v"


def test_a_mistake_in_the_list_of_standbys_is_explained(tmp_path):
    (tmp_path / "cluster.toml").write_text("node.address = 'tcp://127.0.0.1:1'")
    (tmp_path / "cluster.standbys").write_text("# A comment.\n\nb ipc:///my db/b http://127.0.0.1:2\nc\n")
    with pytest.raises(regrow.InvalidArgument, match=r"cluster\.standbys:4: write a standby as"):
        regrow.connect(tmp_path)
