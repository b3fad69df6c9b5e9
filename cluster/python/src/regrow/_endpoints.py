"""Tries each address of a host's name in turn. ZeroMQ would try only the first."""

import contextlib
import ipaddress
import math
import socket
import threading

from regrow._address import Address
from regrow._descriptors import shortage
from regrow.errors import Unavailable

# As in common/wire/endpoints.cpp. An address that does not answer is given _FIRST_TURN, and twice as long in
# each further round.
_LOOKUP_INTERVAL = 0.5
_FIRST_TURN = 0.5
# Longer than ZeroMQ's own limits on connecting and on the handshake.
_LONGEST_TURN = 8.0

# The numeric address at which each name was last reached, so that only one connection pays for the search.
_reached: dict[Address, Address] = {}


class Endpoints:
    """Says which numeric address of a host to dial next. A connection owns it.

    Nothing here waits: a thread of its own looks the name up. For one thread at a time.
    """

    def __init__(self, address: Address) -> None:
        self._address = address
        self._found: list[Address] | Unavailable | None = None  # The look-up's thread sets it.
        self._lookup: threading.Thread | None = None
        self._next_lookup = -math.inf
        self._untried: list[Address] = []  # In this round.
        self._turn = 0.0
        self._current = address

    @property
    def handshake_timeout(self) -> float:
        """How long the address from `next` may take to complete a handshake."""
        return self._turn if isinstance(self._found, list) and len(self._found) > 1 else _LONGEST_TURN

    def next(self, now: float) -> Address | Unavailable | None:
        """The numeric address to dial, or why there is none. None until the first look-up has ended."""
        if not _names_a_host(self._address):
            return self._address
        if not self._untried:
            self._start_lookup(now)
            found = self._found
            if not isinstance(found, list):
                return found
            self._untried = sorted(found, key=lambda each: each != _reached.get(self._address))
            self._turn = min(max(2 * self._turn, _FIRST_TURN), _LONGEST_TURN)
        self._current = self._untried.pop(0)
        return self._current

    def on_connected(self) -> None:
        if self._current != self._address:
            _reached[self._address] = self._current
        self._untried, self._turn = [], 0.0

    def _start_lookup(self, now: float) -> None:
        if now >= self._next_lookup and not (self._lookup and self._lookup.is_alive()):
            self._next_lookup = now + _LOOKUP_INTERVAL
            self._lookup = threading.Thread(target=self._look_up, name="regrow-lookup", daemon=True)
            self._lookup.start()

    def _look_up(self) -> None:
        name = self._address.host
        try:
            # A str would need a codec, whose import opens a file.
            records = socket.getaddrinfo(name.encode(), None, type=socket.SOCK_STREAM)
        except OSError as error:
            # While the resolver fails, the addresses that it gave before are still tried.
            if not isinstance(self._found, list):
                self._found = shortage(1) or Unavailable(
                    f"cannot connect to {self._address}: "
                    f"the name {name} cannot be looked up: {error.strerror}"
                )
            return
        hosts = dict.fromkeys(_host_in(record[4]) for record in records)
        self._found = [self._address._replace(host=host) for host in hosts]


def _names_a_host(address: Address) -> bool:
    with contextlib.suppress(ValueError):
        ipaddress.ip_address(address.host.strip("[]"))
        return False
    return bool(address.host)


def _host_in(socket_address: tuple[object, ...]) -> str:
    match socket_address:
        case (host, _, _, scope):
            return f"[{host}%{scope}]" if scope else f"[{host}]"
    return str(socket_address[0])
