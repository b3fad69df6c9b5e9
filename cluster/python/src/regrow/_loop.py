"""Runs plans in an event loop. All of a loop's transactions share one connection, which the loop drives."""

import asyncio
import contextlib
import os
from collections.abc import Callable
from functools import partial
from typing import TypeVar

from regrow._connection import TICK, Connection, Route
from regrow._link import Link
from regrow._plans import Plan
from regrow._session import Call
from regrow._settings import Settings

T = TypeVar("T")


class LoopConnection(Connection):
    """The connection of one event loop, which drives it. Only `call_in_loop` is safe outside that loop."""

    def __init__(self, route: Route, settings: Settings, loop: asyncio.AbstractEventLoop) -> None:
        super().__init__(route, settings)
        self.loop = loop
        self._pid = os.getpid()
        self._is_advancing_soon = False
        self._is_ticking = False

    async def run(self, plan: Plan[T]) -> T:
        while True:
            try:
                step = next(plan)
            except StopIteration as stop:
                result: T = stop.value
                return result
            if isinstance(step, Call):
                await self._await(step)
            else:
                await asyncio.sleep(step)

    def roll_back(self, transaction: int) -> None:
        self.session.roll_back(transaction)
        self._advance()

    def call_in_loop(self, action: Callable[[], None]) -> None:
        """Runs the action in the loop, soon. Safe from any thread, and from the garbage collector."""
        if self._pid == os.getpid():
            with contextlib.suppress(RuntimeError):  # The loop is closed.
                self.loop.call_soon_threadsafe(action)

    async def _await(self, call: Call) -> None:
        finished: asyncio.Future[None] = self.loop.create_future()
        call.on_done = partial(_wake, finished)
        try:
            self.submit(call)
            # The requests of all tasks that are ready now leave in one frame.
            if not self._is_advancing_soon:
                self._is_advancing_soon = True
                self.loop.call_soon(self._advance)
            await finished
        except asyncio.CancelledError:
            self._abandon(call)
            raise
        except BaseException:
            # The garbage collector may be ending the coroutine, in the midst of any other code. So the call
            # is abandoned later, by the loop.
            self.call_in_loop(partial(self._abandon, call))
            raise

    def _abandon(self, call: Call) -> None:
        self.session.abandon(call)
        self._advance()

    def _advance(self, has_events: bool = False) -> None:
        self._is_advancing_soon = False
        # A child may go on running the loop that it inherited.
        if self._pid != os.getpid():
            return
        try:
            self.advance(has_events)
        except BaseException:
            # Such as KeyboardInterrupt, which asyncio.run would have turned into a cancellation.
            self.close()
            raise
        if not self._is_ticking and self.session.is_busy():
            self._is_ticking = True
            self.loop.call_later(TICK, self._tick)

    def _tick(self) -> None:
        self._is_ticking = False
        self._advance()

    def _watch(self, link: Link) -> None:
        self.loop.add_reader(link.frames_descriptor, self._advance)
        self.loop.add_reader(link.events_descriptor, self._advance, True)

    def _unwatch(self, link: Link) -> None:
        if not self.loop.is_closed():
            self.loop.remove_reader(link.frames_descriptor)
            self.loop.remove_reader(link.events_descriptor)


def _wake(finished: asyncio.Future[None]) -> None:
    if not finished.done() and not finished.get_loop().is_closed():
        finished.set_result(None)


class Loops:
    """The connections of one database in one process: one for each event loop."""

    def __init__(self, route: Route, settings: Settings) -> None:
        self._route = route
        self._settings = settings
        self._connections: dict[asyncio.AbstractEventLoop, LoopConnection] = {}

    def current(self) -> LoopConnection:
        loop = asyncio.get_running_loop()
        connection = self._connections.get(loop)
        if connection is None or connection.is_closed:
            self._close_those_of_closed_loops()
            connection = self._connections[loop] = LoopConnection(self._route, self._settings, loop)
        return connection

    def close(self) -> None:
        for connection in self._connections.copy().values():
            connection.call_in_loop(connection.close)
        self._close_those_of_closed_loops()

    def _close_those_of_closed_loops(self) -> None:
        for loop in self._connections.copy():
            if loop.is_closed() and (connection := self._connections.pop(loop, None)) is not None:
                connection.close()
