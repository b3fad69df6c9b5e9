"""Gives each process its own connections."""

import os
from collections.abc import Callable
from typing import Generic, NoReturn, Protocol, TypeVar

from regrow._connection import Route, closed_error
from regrow._finder import open_route
from regrow._settings import Settings
from regrow.errors import InvalidArgument


class Closable(Protocol):
    """A pool of connections, or the connections of event loops."""

    def close(self) -> None: ...


C = TypeVar("C", bound=Closable)


class PerProcess(Generic[C]):
    """Makes a route and connections on first use in each process. It leaves those of a parent untouched.

    It has no lock, since a fork could copy a lock while another thread holds it.
    """

    def __init__(self, settings: Settings, make: Callable[[Route, Settings], C]) -> None:
        self.settings = settings
        self._make = make
        self._made: dict[int, tuple[Route, C]] = {}
        self._is_closed = False

    def get(self) -> C:
        if self._is_closed:
            raise closed_error()
        made = self._made.get(os.getpid())
        if made is None:
            ancestors = list(self._made.values())
            route = open_route(self.settings, ancestors[-1][0] if ancestors else None)
            ours = route, self._make(route, self.settings)
            made = self._made.setdefault(os.getpid(), ours)
            if made is not ours or self._is_closed:
                for part in ours:
                    part.close()
        return made[1]

    def close(self) -> None:
        self._is_closed = True
        for part in self._made.get(os.getpid(), ()):
            part.close()


def refuse_to_pickle_transaction() -> NoReturn:
    raise TypeError("a transaction cannot go to another process; pass the database, and begin one there")


def require_process(pid: int) -> None:
    if pid != os.getpid():
        raise InvalidArgument("the transaction belongs to the process that forked this one; begin a new one")
