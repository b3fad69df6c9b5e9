"""Runs plans in the caller's own thread, each on a connection that it has to itself.

So an answer passes through no other Python thread, and an exception that strikes at any point, as
KeyboardInterrupt may, can leave only that one connection in disorder. It is then closed.
"""

import select
import threading
import time
from collections import deque
from typing import TypeVar

from regrow._connection import TICK, Connection, Route
from regrow._link import Link
from regrow._plans import Plan
from regrow._session import HEARTBEAT_INTERVAL, Call
from regrow._settings import Settings
from regrow.errors import Error

T = TypeVar("T")


class BlockingConnection(Connection):
    """Runs one plan at a time, in the caller's thread and under a lock. A pool owns the connection."""

    def __init__(self, route: Route, settings: Settings) -> None:
        super().__init__(route, settings)
        # Set for as long as a plan runs, so that it stays set if the plan is interrupted. The connection's
        # state may then be half changed, and it must be closed.
        self.is_mid_plan = False
        self.is_unwanted = False  # Any thread may set it. Whoever has the lock then closes the connection.
        self._lock = threading.Lock()
        self._poller = select.poll()

    def run(self, plan: Plan[T]) -> T:
        with self._lock:
            if self.is_mid_plan:
                self.close()
            self.is_mid_plan = True
            while True:
                try:
                    step = next(plan)
                except StopIteration as stop:
                    self.is_mid_plan = False
                    result: T = stop.value
                    return result
                except Error:
                    self.is_mid_plan = False
                    raise
                if isinstance(step, Call):
                    self._await(step)
                else:
                    time.sleep(step)

    def roll_back(self, transaction: int) -> None:
        with self._lock:
            if not self.is_mid_plan:
                self.is_mid_plan = True
                self.session.roll_back(transaction)
                self.advance()
                self.is_mid_plan = False

    def keep_alive(self) -> bool:
        """Unless a plan is running, sends what is due or closes the connection. False once it is closed."""
        if not self._lock.acquire(blocking=False):
            return True
        try:
            if self.is_mid_plan or self.is_unwanted:
                self.close()
            elif self.link is not None:
                self.advance()
        finally:
            self._lock.release()
        return not self.is_closed

    def discard(self) -> None:
        with self._lock:
            self.close()

    def _await(self, call: Call) -> None:
        self.submit(call)
        has_events = False
        while True:
            if self.is_unwanted:
                self.close()
            self.advance(has_events)
            if call.fate is not None:
                return
            ready = self._poller.poll(1000 * TICK)
            link = self.link
            has_events = link is not None and (link.events_descriptor, select.POLLIN) in ready

    def _watch(self, link: Link) -> None:
        self._poller.register(link.frames_descriptor, select.POLLIN)
        self._poller.register(link.events_descriptor, select.POLLIN)

    def _unwatch(self, link: Link) -> None:
        self._poller = select.poll()


class Pool:
    """The connections of one database in one process. A thread of its own keeps idle transactions alive.

    The pool has no lock, and `close` waits for none. So a signal handler or a finalizer may close it.
    """

    def __init__(self, route: Route, settings: Settings) -> None:
        self._route = route
        self._settings = settings
        self._all: set[BlockingConnection] = set()
        self._idle: deque[BlockingConnection] = deque()
        self._is_closed = False
        threading.Thread(target=self._run_heartbeats, name="regrow-heartbeat", daemon=True).start()

    def take(self) -> BlockingConnection:
        try:
            return self._idle.pop()
        except IndexError:
            connection = BlockingConnection(self._route, self._settings)
            self._all.add(connection)
            connection.is_unwanted = self._is_closed
            return connection

    def give_back(self, connection: BlockingConnection) -> None:
        if connection.is_mid_plan or connection.is_unwanted:
            connection.discard()
        else:
            self._idle.append(connection)

    def run(self, plan: Plan[T]) -> T:
        connection = self.take()
        try:
            return connection.run(plan)
        finally:
            self.give_back(connection)

    def close(self) -> None:
        self._is_closed = True
        self._maintain_connections()

    def _run_heartbeats(self) -> None:
        while self._all or not self._is_closed:
            time.sleep(HEARTBEAT_INTERVAL / 4)
            self._maintain_connections()

    def _maintain_connections(self) -> None:
        for connection in self._all.copy():
            if self._is_closed:
                connection.is_unwanted = True
            if not connection.keep_alive():
                self._all.discard(connection)
