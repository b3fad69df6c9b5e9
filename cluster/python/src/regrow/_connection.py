"""Joins a session to a link, and dials a new link whenever requests need one."""

import math
import os
import time
from pathlib import Path
from typing import NamedTuple, Protocol

from regrow._address import Address
from regrow._endpoints import Endpoints
from regrow._link import Link
from regrow._session import Broken, Call, Fate, Session
from regrow._settings import Settings
from regrow._wire import Identity
from regrow.errors import Error, InvalidArgument, Unavailable, WrongIdentity

# How often deadlines, heartbeats and the route are looked at.
TICK = 0.025

_FIRST_REDIAL_PAUSE = 0.02
_LONGEST_REDIAL_PAUSE = 0.25
_IDLE_LIMIT = 60.0


class Target(NamedTuple):
    """A node, and what it must say of itself before it gets any request."""

    address: Address
    database: int | None = None
    epoch: int | None = None

    def objection(self, identity: Identity) -> Error | None:
        if not identity.serves:
            return Unavailable(f"regrow-node at {self.address} is a standby, and does not serve")
        if self.database is not None and identity.database != self.database:
            return WrongIdentity(
                f"regrow-node at {self.address} serves database {identity.database:016x}, "
                f"and not {self.database:016x}; check node.address and node.database"
            )
        if self.epoch is not None and identity.epoch < self.epoch:
            return Unavailable(
                f"regrow-node at {self.address} has epoch {identity.epoch}, which {self.epoch} has replaced"
            )
        return None


class Route(Protocol):
    """Says which node a database's connections should use. All connections of one process share it."""

    @property
    def target(self) -> Target | Error:
        """The node to use, or why there is none. Another thread may change it."""

    def on_accepted(self, target: Target, database: int) -> Target:
        """The node at `target` serves this database, and gets requests. Gives the target from now on."""

    def home_of(self, address: Address) -> Path | None:
        """The folder that the node at this address must run from, if any."""

    def hurry(self) -> None:
        """Requests are waiting for a node that serves."""

    def close(self) -> None: ...


class FixedRoute:
    """One node. With `stays`, it must go on serving the database that it served first."""

    def __init__(self, target: Target, home: Path | None, stays: bool) -> None:
        self.target = target
        self._home = home
        self._stays = stays

    def on_accepted(self, target: Target, database: int) -> Target:
        if self._stays and self.target.database is None:
            self.target = target._replace(database=database)
        return self.target

    def home_of(self, address: Address) -> Path | None:
        return self._home

    def hurry(self) -> None:
        pass

    def close(self) -> None:
        pass


class Connection:
    """A session, and the link that carries it at the moment. A pool or an event loop owns the connection.

    Nothing here waits. While the session is busy, the owner calls `advance` about every TICK, after each
    `submit`, and when a descriptor of the link is readable. For one thread at a time.
    """

    def __init__(self, route: Route, settings: Settings, has_heartbeats: bool = True) -> None:
        self.session = Session(settings.connect_timeout, has_heartbeats)
        self.link: Link | None = None
        self.is_closed = False
        self._route = route
        self._secret_key = settings.secret_key
        self._target: Target | None = None  # The node that the link leads to.
        self._epoch = math.inf  # That node's, once it is known.
        self._endpoints: Endpoints | None = None  # The numeric addresses of the target.
        self._failed_here = False  # The last attempt failed in this process, and says nothing of the node.
        self._dialled = self._next_dial = self._next_tick = self._last_used = -math.inf
        self._redial_pause = _FIRST_REDIAL_PAUSE

    def submit(self, call: Call) -> None:
        self._last_used = time.monotonic()
        if self.is_closed:
            call.finish(Fate.NEVER_SENT, closed_error())
        else:
            self.session.submit(call, self._last_used)

    def advance(self, has_events: bool = False) -> None:
        """`has_events` says that the link's `events_descriptor` is readable."""
        now = time.monotonic()
        try:
            if has_events or now >= self._next_tick:
                self._next_tick = now + TICK
                self._check_link_and_deadlines(now)
            if self.link is None:
                self._dial(now)
            elif self.link.is_connected:
                self._exchange(self.link, now)
        except Broken as broken:
            self._hang_up(broken.why)
            self._next_dial = now + self._redial_pause
            self._redial_pause = min(2 * self._redial_pause, _LONGEST_REDIAL_PAUSE)
            if broken.refusal is not None:
                self._set_problem(broken.refusal)

    def close(self) -> None:
        """The node rolls back what is open as soon as it sees the connection end."""
        self.is_closed = True
        self._hang_up("was closed")
        self.session.refuse(closed_error())

    def _watch(self, link: Link) -> None:
        """Starts to wait on a new link's descriptors. A subclass does that in its own way."""

    def _unwatch(self, link: Link) -> None:
        """Stops waiting on the descriptors of a link that is about to be closed."""

    def _check_link_and_deadlines(self, now: float) -> None:
        if (link := self.link) is not None:
            assert self._target is not None and self._endpoints is not None
            was_connected = link.is_connected
            # What has arrived counts, however the connection has fared since.
            self._receive(link)
            link.read_events()
            if link.is_connected and not was_connected:
                self._endpoints.on_connected()
                self.session.on_connected(self._objection)
            if not link.is_connected and now - self._dialled > self._endpoints.handshake_timeout:
                raise Broken("was not made")
            if self._is_left_behind(self._route.target):
                raise Broken("was given up for another node")
            if now - self._last_used > _IDLE_LIMIT and not self.session.is_busy():
                raise Broken("was idle")
        if self.session.awaits_node():
            self._route.hurry()
        self.session.on_tick(now)

    def _is_left_behind(self, wanted: Target | Error) -> bool:
        if isinstance(wanted, Error) or self._target is None:
            return True
        return wanted.address != self._target.address or (wanted.epoch or 0) > self._epoch

    def _objection(self, node: Identity) -> Error | None:
        """Why this node must get no request (R10). It may serve another database, or a copy of the folder."""
        target = self._target
        assert target is not None
        if objection := target.objection(node):
            return objection
        if node.home and (home := self._route.home_of(target.address)):
            try:
                is_at_home = os.path.samefile(node.home, home)
            except OSError:
                is_at_home = False
            if not is_at_home:
                return WrongIdentity(
                    f"regrow-node at {target.address} runs from {os.fsdecode(node.home)}, and not from "
                    f"{home}; `regrow up {home}` starts that folder's own"
                )
        self._epoch = node.epoch
        self._target = self._route.on_accepted(target, node.database)
        return self._target.objection(node)

    def _dial(self, now: float) -> None:
        if not self.session.is_busy():
            return
        target = self._route.target
        # The pause is for a node that has just failed, and must not delay its successor.
        if now < self._next_dial and target == self._target:
            return
        if isinstance(target, Error):
            self._set_problem(target)
            return
        if target != self._target or self._failed_here or not isinstance(self.session.problem, Unavailable):
            self.session.peer = f"regrow-node at {target.address}"
            self.session.problem = Unavailable(
                f"{self.session.peer} cannot be reached; check that it runs, with `regrow status`"
            )
        if target != self._target or self._endpoints is None:
            self._endpoints = Endpoints(target.address)
        self._target, self._dialled, self._failed_here = target, now, True
        self._epoch = target.epoch or math.inf
        numeric = self._endpoints.next(now)
        if numeric is None:
            return
        if isinstance(numeric, Error):
            raise Broken("failed", numeric)
        self.link = Link(target.address, numeric, self._secret_key)
        self._failed_here = False
        self._watch(self.link)
        # The link's descriptors signal nothing until they have been found empty.
        self._check_link_and_deadlines(now)
        if self.link.is_connected:
            self._exchange(self.link, now)

    def _exchange(self, link: Link, now: float) -> None:
        # A reply may bring the ticket that a commit waits for.
        while True:
            for frame in self.session.take_frames(now):
                link.send(frame)
            if not self._receive(link):
                return

    def _receive(self, link: Link) -> bool:
        received = False
        while (frame := link.receive()) is not None:
            received = True
            self.session.on_frame(frame)
            self._redial_pause = _FIRST_REDIAL_PAUSE
        return received

    def _set_problem(self, problem: Error) -> None:
        self.session.problem = problem
        if not isinstance(problem, Unavailable):
            self.session.refuse(problem)

    def _hang_up(self, why: str) -> None:
        if self.link is not None:
            self._unwatch(self.link)
            self.link.close()
            self.link = None
        self.session.on_disconnected(why)


def closed_error() -> Error:
    return InvalidArgument("the database has been closed; connect again")
