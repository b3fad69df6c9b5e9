"""A cluster with two nodes, each of which reaches the daemons through links on loopback that can be cut."""

import contextlib
import json
import os
import shutil
import signal
import socket
import subprocess
import threading
import time
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import regrow
from regrow.testing import Cluster

PATIENCE = 60


def wait_until(what: str, condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + PATIENCE
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"gave up after waiting {PATIENCE} s until {what}")
        time.sleep(0.05)


class Link:
    """Forwards connections from a port of 127.0.0.1 to a daemon's Unix socket, until this process ends.

    A direction that is cut closes nothing, and delivers its bytes late, as TCP does after a partition.
    """

    def __init__(self, daemon_address: str) -> None:
        self._daemon = daemon_address.removeprefix("ipc://")
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.address = f"tcp://127.0.0.1:{self._listener.getsockname()[1]}"
        self._passes_requests, self._passes_replies = threading.Event(), threading.Event()
        self.mend()
        threading.Thread(target=self._accept, daemon=True).start()

    def cut(self) -> None:
        self._passes_requests.clear()
        self.cut_replies()

    def cut_replies(self) -> None:
        self._passes_replies.clear()

    def mend(self) -> None:
        self._passes_requests.set()
        self._passes_replies.set()

    def _accept(self) -> None:
        while True:
            node, _ = self._listener.accept()
            threading.Thread(target=self._forward, args=(node,), daemon=True).start()

    def _forward(self, node: socket.socket) -> None:
        with node, socket.socket(socket.AF_UNIX) as daemon:
            node.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if daemon.connect_ex(self._daemon) != 0:
                return
            replies = threading.Thread(target=pump, args=(daemon, node, self._passes_replies), daemon=True)
            replies.start()
            pump(node, daemon, self._passes_requests)
            replies.join()


def pump(source: socket.socket, sink: socket.socket, passes: threading.Event) -> None:
    with contextlib.suppress(OSError):
        while chunk := source.recv(1 << 16):
            passes.wait()
            sink.sendall(chunk)
    passes.wait()
    with contextlib.suppress(OSError):
        sink.shutdown(socket.SHUT_RDWR)


class Node:
    """One node's process. It replaces the process that `regrow` has started, with one that uses the links."""

    def __init__(self, cluster: Cluster, name: str, address: str, settings: dict[str, Any]) -> None:
        self.name = name
        self.address = address
        self.to_archiver = Link(settings["archiver"]["address"])
        self.to_backupd = Link(settings["backup"]["address"])
        daemon = "node" if name == "node" else f"node-{name}"
        self._folder = cluster.path if name == "node" else cluster.path / "standby" / name
        self._pid_file = cluster.path / "run" / f"{daemon}.pid"
        command = Path(f"/proc/{int(self._pid_file.read_text())}/cmdline").read_text().split("\0")[:-1]
        self._command = [
            *(word for word in command if word != "--standby"),
            "--standby",
            f"--set=archiver.address={self.to_archiver.address}",
            f"--set=backup.address={self.to_backupd.address}",
        ]
        cluster.kill(daemon)
        self.start()

    def start(self) -> None:
        variables = {name: value for name, value in os.environ.items() if not name.startswith("REGROW_")}
        with self._pid_file.with_suffix(".log").open("ab") as log:
            self.process = subprocess.Popen(
                self._command, env=variables, stdin=subprocess.DEVNULL, stdout=log, stderr=log
            )
        # The cluster ends its processes by their pid files.
        self._pid_file.write_text(f"{self.process.pid}\n")

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()

    def freeze(self) -> None:
        self.process.send_signal(signal.SIGSTOP)

    def thaw(self) -> None:
        self.process.send_signal(signal.SIGCONT)

    def lose_disks(self) -> None:
        for disk in ("log", "data", "spare"):
            if (self._folder / disk).exists():
                shutil.rmtree(self._folder / disk)

    def mend_links(self) -> None:
        self.to_archiver.mend()
        self.to_backupd.mend()


class TwoNodes:
    """Adds the second node to a new cluster. The caller closes the cluster."""

    def __init__(self, cluster: Cluster) -> None:
        self.cluster = cluster
        cluster.run("standby", "add", "b")
        settings = tomllib.loads((cluster.path / "cluster.toml").read_text())
        addresses = {
            "b": cluster.run("standby", "list").split("\t")[2].strip(),
            "node": settings["node"]["address"],
        }
        self.nodes = {name: Node(cluster, name, address, settings) for name, address in addresses.items()}

    def status(self) -> dict[str, Any]:
        """Empty while the command fails."""
        try:
            return dict(json.loads(self.cluster.run("status", "--json")))
        except regrow.Error:
            return {}

    def await_readiness(self) -> Node:
        """Waits until the next failure would be survived, and returns the node that serves."""
        status: dict[str, Any] = {}

        def is_ready() -> bool:
            nonlocal status
            for node in self.nodes.values():
                if node.process.poll() is not None:
                    raise ChildProcessError(f"{node.name} ended by itself: {node.process.returncode}")
            status = self.status()
            return bool(status.get("survives_next_failure"))

        wait_until("the next failure would be survived", is_ready)
        return self.nodes[status["node"]["name"]]

    def other_than(self, node: Node) -> Node:
        return next(other for other in self.nodes.values() if other is not node)
