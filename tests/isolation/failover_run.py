"""Runs list-append transactions through failovers and partitions, and checks their history.

Some clients follow whichever node serves. Others hold only one node's address, so they go on asking a node
that was replaced. If that node answered a read, the read would miss what the followers have committed since.
"""

import argparse
import collections
import contextlib
import random
import shutil
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

import regrow
from regrow.testing import Cluster

from list_append import TABLE, Client, History
from two_nodes import Node, TwoNodes, wait_until
from verdict import Violation, judge

FOLLOWERS = 3
COMMITS_AWAITED = 20
LONGER_THAN_A_LEASE = 1.5
# A client of one address soon gives a request up, so that it also begins reads late in a fault.
ONE_ADDRESS_TIMEOUT = 0.25


class Load:
    """The clients, each on a thread of its own until `stack` is closed."""

    def __init__(self, pair: TwoNodes, history: History, seed: int, stack: contextlib.ExitStack) -> None:
        self._history = history
        self._stop = threading.Event()
        self._running: list[Future[None]] = []
        clients: list[tuple[Client, bool]] = []

        def add(name: str, location: str | Path, timeout: float, *, writes: bool) -> Client:
            database = stack.enter_context(regrow.connect(location, timeout=timeout, connect_timeout=timeout))
            clients.append((Client(name, database, history), writes))
            return clients[-1][0]

        self.followers = [add("follower", pair.cluster.path, 10, writes=True) for _ in range(FOLLOWERS)]
        self.readers: dict[Node, Client] = {}
        for node in pair.nodes.values():
            add(f"writer at {node.name}", node.address, ONE_ADDRESS_TIMEOUT, writes=True)
            # This reader's request is still waiting when a frozen node wakes, or a link is mended.
            add(f"patient reader at {node.name}", node.address, 5, writes=False)
            self.readers[node] = add(
                f"reader at {node.name}", node.address, ONE_ADDRESS_TIMEOUT, writes=False
            )

        threads = stack.enter_context(ThreadPoolExecutor(len(clients)))
        stack.callback(self._stop.set)
        for number, (client, writes) in enumerate(clients):
            self._running.append(
                threads.submit(self._work, client, writes, random.Random(f"{seed} {number}"))
            )

    def _work(self, client: Client, writes: bool, chance: random.Random) -> None:
        while not self._stop.wait(chance.uniform(0, 0.01)):
            if client.run(self._history.draw(chance, writes=writes)) is None:
                self._stop.wait(0.02)

    def await_commits(self, node: Node) -> None:
        """Waits until that node has answered its own reader, and the followers commit."""

        def counts() -> tuple[int, int]:
            for running in self._running:
                if running.done():
                    running.result()
            return self.readers[node].commits, sum(follower.commits for follower in self.followers)

        reads = counts()[0] + COMMITS_AWAITED
        wait_until(f"{node.name} answers reads", lambda: counts()[0] >= reads)
        commits = counts()[1] + COMMITS_AWAITED
        wait_until(f"the followers commit at {node.name}", lambda: counts()[1] >= commits)


class Faults:
    """Each fault strikes `old`, which serves, and ends with both nodes running and connected."""

    def __init__(self, pair: TwoNodes, load: Load, old: Node) -> None:
        self._cluster = pair.cluster
        self._load = load
        self._old = old
        self._new = pair.other_than(old)

    def kill(self) -> None:
        self._old.kill()
        self._load.await_commits(self._new)
        self._old.start()

    def lose_host(self) -> None:
        self._old.kill()
        self._old.lose_disks()
        self._load.await_commits(self._new)
        self._old.start()

    def freeze(self) -> None:
        self._old.freeze()
        self._load.await_commits(self._new)
        self._old.thaw()

    def cut_off(self) -> None:
        self._old.to_archiver.cut()
        self._old.to_backupd.cut()
        self._load.await_commits(self._new)
        time.sleep(2 * ONE_ADDRESS_TIMEOUT)
        self._old.mend_links()

    def freeze_and_wake_cut_off(self) -> None:
        """The node wakes with no daemon to tell it that it was replaced. Only its clock can stop it."""
        self._old.freeze()
        self._old.to_archiver.cut()
        self._old.to_backupd.cut()
        self._load.await_commits(self._new)
        self._old.thaw()
        time.sleep(2 * ONE_ADDRESS_TIMEOUT)
        self._old.mend_links()

    def cut_off_in_turn(self) -> None:
        """The last commits before the failover have their second copy only at backupd."""
        self._old.to_archiver.cut()
        self._load.await_commits(self._old)
        self.cut_off()

    def cut_from_archiver(self) -> None:
        self._old.to_archiver.cut()
        self._serve_on()

    def cut_from_backupd(self) -> None:
        self._old.to_backupd.cut()
        self._serve_on()

    def cut_replies(self) -> None:
        """The daemons go on getting log and granting leases, but the node does not hear of it."""
        self._old.to_archiver.cut_replies()
        self._old.to_backupd.cut_replies()
        time.sleep(LONGER_THAN_A_LEASE)
        self._old.mend_links()

    def switch_over(self) -> None:
        self._cluster.run("switchover")
        self._load.await_commits(self._new)

    def _serve_on(self) -> None:
        time.sleep(LONGER_THAN_A_LEASE)
        self._load.await_commits(self._old)
        self._old.mend_links()


KINDS: list[Callable[[Faults], None]] = [
    Faults.kill,
    Faults.lose_host,
    Faults.freeze,
    Faults.cut_off,
    Faults.freeze_and_wake_cut_off,
    Faults.cut_off_in_turn,
    Faults.cut_from_archiver,
    Faults.cut_from_backupd,
    Faults.cut_replies,
    Faults.switch_over,
]


def inject(pair: TwoNodes, load: Load, history: History, seed: int, count: int) -> None:
    """Every kind of fault comes up once before any kind comes up again."""
    chance = random.Random(seed)
    plan: list[Callable[[Faults], None]] = []
    while len(plan) < count:
        plan += chance.sample(KINDS, len(KINDS))
    serving = pair.await_readiness()
    load.await_commits(serving)
    for number, kind in enumerate(plan[:count], 1):
        name = kind.__name__.replace("_", "-")
        print(f"{number:4}  {name:<24} {serving.name:<4} -> ", end="", flush=True)
        history.record("info", "nemesis", [], f=name)
        kind(Faults(pair, load, serving))
        serving = pair.await_readiness()
        load.await_commits(serving)
        # The status may have been older than the fault's end.
        serving = pair.await_readiness()
        print(serving.name)


def run(cluster: Cluster, seed: int, faults: int, folder: Path) -> None:
    history = History()
    with regrow.connect(cluster.path) as database:
        database.create_table(TABLE)
    pair = TwoNodes(cluster)
    with contextlib.ExitStack() as stack:
        inject(pair, Load(pair, history, seed, stack), history, seed, faults)
    with regrow.connect(cluster.path) as database:
        lists = Client("last reader", database, history).run(
            [["r", key, None] for key in history.used_keys()]
        )
    if lists is None:
        raise Violation(f"the last read failed with {history.events[-1].get('error')}")

    outcomes = collections.Counter(event["type"] for event in history.events if "client" in event)
    print(f"transactions: {outcomes['ok']} committed, {outcomes['fail']} failed, {outcomes['info']} unknown")
    judge(history.events, {key: elements for _, key, elements in lists}, history.new_process(), folder)


def main() -> int:
    parser = argparse.ArgumentParser(prog="tests/isolation/run", description=__doc__)
    parser.add_argument("--seed", type=int, default=random.randrange(1 << 32), help="chooses the faults")
    parser.add_argument("--faults", type=int, default=len(KINDS), help="how many; else one of each kind")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="a new folder for the histories and logs")
    arguments = parser.parse_args()
    if arguments.faults < 1:
        parser.error("--faults must be at least 1")
    if arguments.keep:
        arguments.keep.mkdir()

    print(f"seed {arguments.seed}: {arguments.faults} faults")
    with tempfile.TemporaryDirectory(prefix="list-append-") as scratch, Cluster() as cluster:
        folder = arguments.keep or Path(scratch)
        try:
            run(cluster, arguments.seed, arguments.faults, folder)
        except (Violation, TimeoutError, ChildProcessError, regrow.Error) as error:
            print(f"\nFAILED with seed {arguments.seed}: {error}")
            return 1
        finally:
            for log in (cluster.path / "run").glob("*.log"):
                shutil.copy(log, folder)
    print(f"PASSED with seed {arguments.seed}")
    return 0


if __name__ == "__main__":
    sys.exit(main())
