"""Follows, among several nodes, the one that serves with the highest epoch."""

import contextlib
import math
import select
import threading
import time
from collections.abc import Mapping
from pathlib import Path

from regrow import _wire
from regrow._address import Address
from regrow._connection import TICK, Connection, FixedRoute, Route, Target
from regrow._session import Call
from regrow._settings import Settings
from regrow._wire import Identity
from regrow.errors import Denied, Error, Unavailable, WrongIdentity

# Before the first choice, all nodes get this long to answer, so that the quickest does not win.
_FIRST_ANSWER_WAIT = 0.25
_ANSWER_TIMEOUT = 2.0
_QUESTION_INTERVAL = 0.25
_LIST_INTERVAL = 0.25


def open_route(settings: Settings, before: Route | None) -> Route:
    """After a fork, `before` is the parent's route. The child must not go below the epoch that it saw."""
    known = before.last_target if isinstance(before, LoneNode) else before.target if before else None
    if isinstance(known, Error) or (known and known.database is None):
        known = None
    if len(settings.addresses) > 1 or settings.has_standbys() or (known and known.epoch):
        return Finder(settings, known)
    return LoneNode(settings, known or Target(settings.addresses[0], settings.database))


def choose(current: Target | Error, answers: Mapping[Address, Identity | Error]) -> Target | Error:
    """The node to use next. It never goes back to a lower epoch (R11), or over to another database (R10)."""
    nodes = [
        Target(address, answer.database, answer.epoch)
        for address, answer in answers.items()
        if isinstance(answer, Identity) and answer.serves
    ]
    if isinstance(current, Target):
        nodes = [node for node in nodes if node.database == current.database]
        # `max` takes the first of equal epochs. So the current node yields to another of the same epoch only
        # if the current node does not answer.
        nodes = [current, *nodes] if current in nodes else [*nodes, current]
    elif len({node.database for node in nodes}) > 1:
        names = ", ".join(str(node.address) for node in nodes)
        return WrongIdentity(f"{names} serve different databases; name only the nodes of one")
    elif not nodes:
        problems = [answer for answer in answers.values() if isinstance(answer, Error)]
        refusals = [problem for problem in problems if isinstance(problem, Denied | WrongIdentity)]
        if refusals and len(refusals) == len(problems):
            return refusals[0]
        if len(problems) < len(answers):
            return Unavailable("no node serves, and no standby has taken over; see `regrow status`")
        return current
    return max(nodes, key=lambda node: node.epoch or 0)


class LoneNode:
    """The route to a cluster's only node. It has no thread, and gives way to a Finder if a standby is added.

    Any thread may use it. It has no lock, since a fork could copy a lock while another thread holds it.
    """

    def __init__(self, settings: Settings, first: Target) -> None:
        self._settings = settings
        self._fixed = FixedRoute(first, settings.home, stays=True)
        self._finders: dict[None, Finder] = {}  # Of threads that race, `setdefault` lets one win.
        self._listed = time.monotonic()
        self._is_closed = False

    @property
    def last_target(self) -> Target | Error:
        return self._current().target

    @property
    def target(self) -> Target | Error:
        if not self._finders and (now := time.monotonic()) >= self._listed + _LIST_INTERVAL:
            self._listed = now
            if self._settings.has_standbys():
                self._start_finder()
        return self._current().target

    def on_accepted(self, target: Target, database: int) -> Target:
        return self._current().on_accepted(target, database)

    def home_of(self, address: Address) -> Path | None:
        return self._current().home_of(address)

    def hurry(self) -> None:
        self._current().hurry()

    def close(self) -> None:
        self._is_closed = True
        self._current().close()

    def _current(self) -> Route:
        return self._finders.get(None) or self._fixed

    def _start_finder(self) -> None:
        # The connections that the node has accepted must last while the finder makes its first choice.
        known = self._fixed.target
        finder = Finder(self._settings, known if known.database is not None else None)
        if self._finders.setdefault(None, finder) is not finder or self._is_closed:
            finder.close()


class Finder:
    """The route among several nodes. Only its own thread sets `target`, and any thread may read it.

    That thread keeps asking every node for its status, since a node that was replaced may be frozen or cut
    off, and so never say that. It also follows the cluster's list of standbys.
    """

    def __init__(self, settings: Settings, known: Target | None) -> None:
        names = ", ".join(map(str, settings.addresses))
        self._unreachable = Unavailable(f"none of {names} can be reached; check them with `regrow status`")
        self.target: Target | Error = known or self._unreachable
        self._settings = settings
        self._standbys: dict[Address, bool] = {}
        self._hurried = -math.inf
        self._is_closed = False
        threading.Thread(target=self._run, name="regrow-finder", daemon=True).start()

    def on_accepted(self, target: Target, database: int) -> Target:
        return target

    def home_of(self, address: Address) -> Path | None:
        is_of_folder = address == self._settings.addresses[0] or self._standbys.get(address)
        return self._settings.home if is_of_folder else None

    def hurry(self) -> None:
        self._hurried = time.monotonic()

    def close(self) -> None:
        self._is_closed = True

    def _run(self) -> None:
        candidates: dict[Address, _Candidate] = {}
        first_choice = time.monotonic() + _FIRST_ANSWER_WAIT
        listed = -math.inf
        while not self._is_closed:
            now = time.monotonic()
            if now >= listed + _LIST_INTERVAL:
                listed = now
                self._find_candidates(candidates)
            is_hurried = now < self._hurried + 4 * TICK
            poller = select.poll()
            for candidate in candidates.values():
                candidate.poll(TICK / 2 if is_hurried else _QUESTION_INTERVAL)
                if (link := candidate.link) is not None:
                    poller.register(link.frames_descriptor, select.POLLIN)
                    poller.register(link.events_descriptor, select.POLLIN)
            answers = {address: candidate.answer for address, candidate in candidates.items()}
            if now >= first_choice or self._is_enough(answers):
                current = self.target if isinstance(self.target, Target) else self._unreachable
                self.target = choose(current, answers)
            poller.poll(1000 * (TICK / 2 if is_hurried else 2 * TICK))
        for candidate in candidates.values():
            candidate.close()

    def _is_enough(self, answers: Mapping[Address, Identity | Error]) -> bool:
        """Whether further answers could not change the first choice."""
        nodes = [answer for answer in answers.values() if isinstance(answer, Identity)]
        # No other node of its database serves beside one that holds a lease (R14).
        knows_database = self._settings.database is not None or self._settings.home is not None
        return len(nodes) == len(answers) or (knows_database and any(node.has_lease for node in nodes))

    def _find_candidates(self, candidates: dict[Address, "_Candidate"]) -> None:
        # While the list cannot be read, the nodes that are known remain.
        with contextlib.suppress(Error):
            self._standbys = self._settings.standbys()
        wanted = [*self._settings.addresses, *self._standbys]
        for address in candidates.keys() - wanted:
            candidates.pop(address).close()
        for address in wanted:
            if address not in candidates:
                candidates[address] = _Candidate(address, self.home_of(address), self._settings)


class _Candidate(Connection):
    """The finder's own connection to one address, with that node's latest answer."""

    def __init__(self, address: Address, home: Path | None, settings: Settings) -> None:
        route = FixedRoute(Target(address, settings.database), home, stays=False)
        super().__init__(route, settings, has_heartbeats=False)
        self.answer: Identity | Error = Unavailable()
        self._question: Call | None = None
        self._asked = -math.inf

    def poll(self, interval: float) -> None:
        now = time.monotonic()
        if self._question is None and now >= self._asked + interval:
            self._asked = now
            self._question = Call(_wire.new_request(status=None), self._read, now + _ANSWER_TIMEOUT)
            self.submit(self._question)
        self.advance(has_events=True)
        if self._question is not None and self._question.fate is not None:
            self.answer = self._question.error or self._question.value
            self._question = None

    def _read(self, reply: _wire.Reader) -> Identity | Error:
        node = _wire.read_identity(reply)
        # A standby begins to serve on the same connection, and can be checked only then.
        return self._objection(node) or node

    def _objection(self, node: Identity) -> Error | None:
        return super()._objection(node) if node.serves else None
