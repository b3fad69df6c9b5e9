"""One connection to a node, through ZeroMQ."""

import itertools
import os
import struct
import weakref
from typing import TypeAlias, cast

import zmq
from zmq.utils import z85

from regrow._address import Address
from regrow._descriptors import shortage
from regrow._session import Broken
from regrow._wire import MAX_MESSAGE_BYTES
from regrow.errors import Busy, Denied, Error, Unavailable

Socket: TypeAlias = zmq.Socket[bytes]

# As in common/wire/zmq_setup.cpp.
_DEALER_OPTIONS = {
    zmq.CONNECT_TIMEOUT: 2000,
    zmq.HANDSHAKE_IVL: 5000,
    zmq.LINGER: 0,
    zmq.MAXMSGSIZE: MAX_MESSAGE_BYTES + 33,
    zmq.TCP_KEEPALIVE: 1,
    zmq.TCP_KEEPALIVE_IDLE: 2,
    zmq.TCP_KEEPALIVE_INTVL: 2,
    zmq.TCP_MAXRT: 10_000,
    # Each caller has one request under way, which bounds both queues.
    zmq.RCVHWM: 0,
    zmq.SNDHWM: 0,
    zmq.RECONNECT_IVL: -1,
}
_FAILURES = (
    zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
)
_EVENTS = (
    zmq.EVENT_CONNECTED
    | zmq.EVENT_HANDSHAKE_SUCCEEDED
    | zmq.EVENT_DISCONNECTED
    | zmq.EVENT_CLOSED
    | _FAILURES
)
_ZAP_TOO_MANY_CONNECTIONS = 500
_LINK_DESCRIPTORS = 4
# ZeroMQ aborts the process if it finds no descriptor while a context starts. That takes 5, and the rest is a
# margin for the program's other threads.
_FIRST_LINK_DESCRIPTORS = 16
_DONTWAIT = int(zmq.DONTWAIT)
_READINESS = int(zmq.EVENTS)
_READABLE = int(zmq.POLLIN)

# By process: ZeroMQ's threads do not survive a fork. No context is ever terminated, so that no exit waits for
# a context.
_contexts: dict[int, zmq.Context[Socket]] = {}
# The descriptor and the inode of the TCP socket under each link, by the link's number.
_descriptors: dict[int, tuple[int, int]] = {}
_inherited: list[Socket] = []
_numbers = itertools.count()


class Link:
    """A DEALER socket that connects once and never again, so nothing queued in it reaches a later connection.

    Nothing here waits. Its descriptors signal only changes, so whoever waits on them must first have called
    `receive` until it came up empty, after the last `send`. For one thread at a time.
    """

    def __init__(self, address: Address, numeric: Address, secret_key: bytes | None) -> None:
        """It dials `numeric`, and its messages name `address`."""
        self._address = address
        self._secret_key = secret_key
        self._number = next(_numbers)
        self.is_connected = False
        pid = os.getpid()
        if lack := shortage(_LINK_DESCRIPTORS if pid in _contexts else _FIRST_LINK_DESCRIPTORS):
            raise Broken("failed", lack)
        try:
            context = _context()
            self._dealer = context.socket(zmq.DEALER)
            self._events = context.socket(zmq.PAIR)
            self._parts = (pid, self._number, self._dealer, self._events)
            self._finalizer = weakref.finalize(self, _close, *self._parts)
            self._finalizer.atexit = False
            self._dial(numeric)
        except zmq.ZMQError as error:
            raise Broken("failed", Unavailable(f"cannot connect to {address}: {error}")) from error
        self.frames_descriptor = self._dealer.fileno()
        self.events_descriptor = self._events.fileno()

    def send(self, frame: bytes) -> None:
        try:
            self._dealer.send(frame, _DONTWAIT)
        except zmq.Again:
            raise Broken("broke") from None

    def receive(self) -> bytes | None:
        # Asking first is much cheaper than the exception of a `recv` that finds nothing.
        if not cast(int, self._dealer.get(_READINESS)) & _READABLE:
            return None
        return self._dealer.recv(_DONTWAIT)

    def read_events(self) -> None:
        """Raises Broken once the connection has failed or ended."""
        tcp_socket = None
        while True:
            try:
                kind, value = struct.unpack("=HI", self._events.recv_multipart(_DONTWAIT)[0])
            except zmq.Again:
                break
            if kind == zmq.EVENT_CONNECTED:
                tcp_socket = value, _inode(value)
            elif kind == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                self.is_connected = True
            else:
                raise Broken("broke", self._refusal(kind, value) if kind & _FAILURES else None)
        # ZeroMQ reports a connection's end before it closes the descriptor, so that inode was the socket's.
        if tcp_socket is not None:
            _descriptors[self._number] = tcp_socket

    def close(self) -> None:
        _close(*self._parts)
        self._finalizer.detach()

    def _dial(self, address: Address) -> None:
        dealer = self._dealer
        for option, value in _DEALER_OPTIONS.items():
            dealer.set(option, value)
        dealer.set(zmq.IPV6, address.host.startswith("["))
        if address.key is not None:
            assert self._secret_key is not None
            dealer.set(zmq.CURVE_SERVERKEY, address.key)
            dealer.set(zmq.CURVE_PUBLICKEY, _public_key(self._secret_key))
            dealer.set(zmq.CURVE_SECRETKEY, self._secret_key)
        events = f"inproc://events-{self._number}"
        self._events.set(zmq.LINGER, 0)
        dealer.monitor(events, _EVENTS)
        self._events.connect(events)
        dealer.connect(str(address))

    def _refusal(self, kind: int, value: int) -> Error:
        node = f"regrow-node at {self._address}"
        has_key = self._address.key is not None
        if kind == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
            if value == _ZAP_TOO_MANY_CONNECTIONS:
                return Busy(
                    f"{node} has its limit of connections; "
                    "close some, or raise limits.connections and the daemon's `ulimit -n`"
                )
            key = _public_key(self._secret_key).hex() if self._secret_key else "given"
            return Denied(f"{node} does not allow the key {key}; on its host, run `regrow key allow`")
        if (
            kind == zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
            and value == zmq.PROTOCOL_ERROR_ZMTP_MECHANISM_MISMATCH
        ):
            if has_key:
                return Denied(f"{node} has no key, though its address names one; check its key_file")
            return Denied(
                f"{node} takes only callers with keys; "
                "write its address as tcp://KEY@HOST:PORT, and pass key_file"
            )
        doubt = "the key in the address" if has_key else "whether it needs a key, as in tcp://KEY@HOST:PORT"
        return Unavailable(f"{node} ends each connection in the handshake; check the port, and {doubt}")


def _context() -> zmq.Context[Socket]:
    pid = os.getpid()
    if pid not in _contexts:
        context: zmq.Context[Socket] = zmq.Context()
        context.set(zmq.MAX_SOCKETS, 16384)
        if _contexts.setdefault(pid, context) is not context:
            context.term()
    return _contexts[pid]


def _public_key(secret_key: bytes) -> bytes:
    return bytes(z85.decode(zmq.curve_public(z85.encode(secret_key))))


def _close(pid: int, number: int, dealer: Socket, events: Socket) -> None:
    """Closes a link's sockets. It is safe to call again, in case it was interrupted."""
    _descriptors.pop(number, None)
    if pid != os.getpid():
        _inherited.extend((dealer, events))
        return
    if not dealer.closed:
        # An event that nobody is left to read would block ZeroMQ's own thread.
        dealer.monitor(None, 0)
        dealer.close()
    events.close()


def _inode(descriptor: int) -> int:
    try:
        return os.fstat(descriptor).st_ino
    except OSError:
        return -1


def _let_go_of_parents_sockets() -> None:
    """While a child holds a copy of a socket, the node would not see the parent close it, or die."""
    for descriptor, inode in _descriptors.values():
        if inode >= 0 and _inode(descriptor) == inode:
            os.close(descriptor)
    _descriptors.clear()


os.register_at_fork(after_in_child=_let_go_of_parents_sockets)
