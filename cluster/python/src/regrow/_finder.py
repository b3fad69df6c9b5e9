"""Follows, among several nodes, the one with the highest epoch."""

import math
import select
import threading
import time
from collections.abc import Mapping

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


def open_route(settings: Settings, before: Route | None) -> Route:
    """After a fork, `before` is the parent's route. The child must not go below the epoch that it saw."""
    if len(settings.addresses) == 1:
        known = before.target if before else None
        first = Target(settings.addresses[0], settings.database)
        return FixedRoute(known if isinstance(known, Target) else first, stays=True)
    return Finder(settings, before.target if before else None)


def choose(current: Target | Error, answers: Mapping[Address, Identity | Error]) -> Target | Error:
    """The node to use next. It never goes back to a lower epoch (R11), or over to another database (R10)."""
    nodes = [
        Target(address, answer.database, answer.epoch)
        for address, answer in answers.items()
        if isinstance(answer, Identity)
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
        return refusals[0] if refusals and len(refusals) == len(answers) else current
    return max(nodes, key=lambda node: node.epoch or 0)


class Finder:
    """The route among several addresses. Only its own thread sets `target`, and any thread may read it.

    That thread keeps asking every node for its status, since a node that was replaced may not know that.
    """

    def __init__(self, settings: Settings, known: Target | Error | None) -> None:
        names = ", ".join(map(str, settings.addresses))
        self._unreachable = Unavailable(f"none of {names} can be reached; check them with `regrow status`")
        self.target: Target | Error = known if isinstance(known, Target) else self._unreachable
        self._is_closed = False
        threading.Thread(target=self._run, args=(settings,), name="regrow-finder", daemon=True).start()

    def on_accepted(self, target: Target, database: int) -> Target:
        return target

    def close(self) -> None:
        self._is_closed = True

    def _run(self, settings: Settings) -> None:
        candidates = [_Candidate(address, settings) for address in settings.addresses]
        first_choice = time.monotonic() + _FIRST_ANSWER_WAIT
        while not self._is_closed:
            poller = select.poll()
            for candidate in candidates:
                candidate.poll()
                if (link := candidate.link) is not None:
                    poller.register(link.frames_descriptor, select.POLLIN)
                    poller.register(link.events_descriptor, select.POLLIN)
            answers = {candidate.address: candidate.answer for candidate in candidates}
            if time.monotonic() >= first_choice or all(
                isinstance(each, Identity) for each in answers.values()
            ):
                current = self.target if isinstance(self.target, Target) else self._unreachable
                self.target = choose(current, answers)
            poller.poll(1000 * (4 * TICK if isinstance(self.target, Target) else TICK))
        for candidate in candidates:
            candidate.close()


class _Candidate(Connection):
    """The finder's own connection to one address, with that node's latest answer."""

    def __init__(self, address: Address, settings: Settings) -> None:
        super().__init__(FixedRoute(Target(address, settings.database), stays=False), settings)
        self.address = address
        self.answer: Identity | Error = Unavailable()
        self._question: Call | None = None
        self._asked = -math.inf

    def poll(self) -> None:
        now = time.monotonic()
        if self._question is None and now >= self._asked + _QUESTION_INTERVAL:
            self._asked = now
            self._question = Call(_wire.new_request(status=None), _wire.read_identity, now + _ANSWER_TIMEOUT)
            self.submit(self._question)
        self.advance(has_events=True)
        if self._question is not None and self._question.fate is not None:
            self.answer = self._question.error or self._question.value
            self._question = None
