"""The client's side of schemas/client.capnp, without I/O: ids, steps, heartbeats, tickets and deadlines."""

import enum
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from regrow import _wire
from regrow.errors import Error, Timeout, TransactionLost, Unavailable

HEARTBEAT_INTERVAL = 1.0
TICKET_LIFE = 5.0
# Past a request's deadline, the node's own answer gets this long to arrive. That answer says more than a
# timeout on this side could.
GRACE = 0.75
# A node that answers nothing for this long, heartbeats included, is taken for dead.
SILENT_NODE_LIMIT = 30.0

_MAX_BUNDLE_MESSAGES = 1024
_FULL_BUNDLE_BYTES = 128 << 10
_MAX_TIMEOUT_MS = 0xFFFFFFFF


class Broken(Exception):
    """The connection must be given up. `why` completes "the connection to the node ..."."""

    def __init__(self, why: str, refusal: Error | None = None) -> None:
        self.why = why
        self.refusal = refusal  # What to tell the requests that wait for a connection.


class Fate(enum.Enum):
    """How a call ended. That decides whether it can have had an effect."""

    ANSWERED = enum.auto()
    NEVER_SENT = enum.auto()
    CUT_OFF = enum.auto()  # It may have left, and then the connection broke.
    GIVEN_UP = enum.auto()  # It left, and nobody waits for its answer any longer.


@dataclass(slots=True, eq=False)
class Call:
    """A request, and what came of it."""

    request: _wire.Builder
    read: Callable[[_wire.Reader], Any]
    deadline: float
    needs_ticket: bool = False
    # The next five fields are for a batch. A transaction has one call at a time.
    batch: _wire.Builder = None
    transaction: int = 0
    begins: bool = False
    ends: bool = False
    is_vital: bool = False  # If the node refuses it, the transaction must not go on.

    on_done: Callable[[], None] | None = None
    queued: float = 0.0
    stamp: tuple[bytes, int, int] | None = None  # Its ticket, id and timeout, once it may have left.

    fate: Fate | None = None
    value: Any = None
    error: Error | None = None
    leaves_open: bool = False
    cause: str = ""  # Why it was cut off.

    @property
    def receipt(self) -> str | None:
        return None if self.stamp is None else _wire.make_receipt(*self.stamp)

    def finish(self, fate: Fate, error: Error | None = None) -> None:
        self.error = error
        self.fate = fate
        self.request = self.batch = None
        if self.on_done is not None:
            self.on_done()


class Session:
    """Matches requests with replies, over one connection after another.

    A request is sent at most once, and is held back while there is no connection. Whoever owns the session
    tells it of connections, frames and time, and sends the frames that it gives. For one thread at a time.
    """

    def __init__(self, connect_timeout: float, has_heartbeats: bool = True) -> None:
        self.peer = "the node"
        # Why there is no connection. Requests that expire meanwhile raise it.
        self.problem: Error = Unavailable("the node cannot be reached")
        self._connect_timeout = connect_timeout
        self._has_heartbeats = has_heartbeats
        self._outbox: list[Call] = []
        self._in_flight: dict[int, Call] = {}
        self._next_steps: dict[int, int] = {}  # By transaction, for those that are open on the node.
        self._last_id = 0
        self._admitted = False  # The node is known to be the one meant.
        self._greeting: Call | None = None
        self._ticket: bytes | None = None
        self._ticket_asked = 0.0
        self._heartbeat_sent = -math.inf
        self._silent_since = math.inf  # When the first request since the last reply was sent.

    def is_busy(self) -> bool:
        return bool(self._outbox or self._in_flight or self._next_steps)

    def awaits_node(self) -> bool:
        """Whether requests are held back for lack of a node that serves."""
        return bool(self._outbox) and not self._admitted

    def submit(self, call: Call, now: float) -> None:
        call.queued = now
        if call.transaction and not call.begins and call.transaction not in self._next_steps:
            lost = f"the transaction was rolled back when the connection to {self.peer} broke; run it again"
            call.finish(Fate.NEVER_SENT, TransactionLost(lost))
        else:
            self._outbox.append(call)

    def abandon(self, call: Call) -> None:
        """Nobody waits for the call any longer, which may be finished. Its transaction must not go on."""
        if call.transaction:
            self.roll_back(call.transaction)
        elif call in self._outbox:
            self._outbox.remove(call)

    def roll_back(self, transaction: int) -> None:
        """Ends the transaction and its calls. A commit that has been sent takes its course."""
        ended = TransactionLost("the transaction was rolled back while this operation was under way")
        for call in [call for call in self._outbox if call.transaction == transaction]:
            self._outbox.remove(call)
            call.finish(Fate.NEVER_SENT, ended)
        for request_id, call in list(self._in_flight.items()):
            if call.transaction == transaction:
                if call.ends:
                    return
                del self._in_flight[request_id]
                call.finish(Fate.GIVEN_UP, ended)
        self._send_rollback(transaction)

    def on_connected(self, check: Callable[[_wire.Identity], Error | None] | None) -> None:
        """With `check`, no other request leaves until `check` has accepted the node's identity."""
        self._admitted = check is None
        if check is not None:
            request = _wire.new_request(status=None)
            self._greeting = Call(request, lambda reply: check(_wire.read_identity(reply)), math.inf)

    def on_disconnected(self, why: str) -> None:
        message = f"the connection to {self.peer} {why}"
        in_flight, self._in_flight = self._in_flight, {}
        self._admitted = False
        self._greeting = None
        self._silent_since = math.inf
        self._next_steps.clear()
        self._forget_ticket()
        for call in in_flight.values():
            call.cause = message
            call.finish(Fate.CUT_OFF, TransactionLost(f"{message}; nothing was changed"))
        # The node has rolled back whatever had begun.
        self._fail_unsent(
            lambda call: call.batch is not None and not call.begins,
            TransactionLost(f"{message}; the transaction is rolled back"),
        )

    def refuse(self, error: Error) -> None:
        """Fails the requests that have not left."""
        self._fail_unsent(lambda _: True, error)

    def on_frame(self, frame: bytes) -> None:
        self._silent_since = math.inf
        is_turned_away = False
        try:
            for reply in _wire.replies_in(frame):
                is_error = reply._which_str() == "error"
                if is_error and reply.notServing:
                    is_turned_away = True
                else:
                    self._on_reply(reply, is_error)
        except _wire.MALFORMED as error:
            raise Broken(
                "carried a malformed message, so check the address and that both sides are of one release"
            ) from error
        # The requests that were turned away are cut off with the connection, and so go on at the next node.
        if is_turned_away:
            raise Broken("was given up, since that node no longer serves")

    def on_tick(self, now: float) -> None:
        if now - self._silent_since > SILENT_NODE_LIMIT:
            raise Broken("went silent")
        for request_id, call in list(self._in_flight.items()):
            if now >= call.deadline + GRACE:
                del self._in_flight[request_id]
                self._send_rollback(call.transaction)
                call.finish(Fate.GIVEN_UP, Timeout(f"{self.peer} did not answer in time"))
        if self._admitted:
            late = Timeout(f"{self.peer} did not answer in time, so the request was not sent")
            self._fail_unsent(lambda call: now >= call.deadline, late)
        else:
            self._fail_unsent(
                lambda call: now >= min(call.deadline, call.queued + self._connect_timeout), self.problem
            )

    def take_frames(self, now: float) -> list[bytes]:
        """What to send now. From here on, these requests count as sent."""
        if not self._admitted:
            greeting = self._greeting
            return [self._send(greeting, now)] if greeting and greeting.request is not None else []
        messages = []
        if now - self._heartbeat_sent >= HEARTBEAT_INTERVAL and self._has_heartbeats and self.is_busy():
            messages.append(self._send(self._heartbeat(now), now))
        if self._outbox:
            has_ticket = self._ticket is not None and now - self._ticket_asked <= TICKET_LIFE
            outbox, self._outbox = self._outbox, []
            for call in outbox:
                if call.needs_ticket and not has_ticket:
                    self._outbox.append(call)
                else:
                    messages.append(self._send(call, now))
        return messages if len(messages) < 2 else _bundle(messages)

    def _send(self, call: Call, now: float) -> bytes:
        request = call.request
        request.id = self._last_id = self._last_id + 1
        timeout_ms = 0
        if call.deadline != math.inf:
            timeout_ms = max(1, math.ceil(min((call.deadline - now) * 1000, _MAX_TIMEOUT_MS)))
            request.timeoutMs = timeout_ms
        if call.needs_ticket:
            assert self._ticket is not None
            request.ticket = self._ticket
            call.stamp = (self._ticket, self._last_id, timeout_ms)
        if call.transaction:
            step = self._next_steps.get(call.transaction, 0)
            self._next_steps[call.transaction] = step + 1
            call.batch.transaction = call.transaction
            if step:
                call.batch.step = step
        self._in_flight[self._last_id] = call
        self._silent_since = min(self._silent_since, now)
        call.request = call.batch = None
        message: bytes = request.to_bytes()
        return message

    def _on_reply(self, reply: _wire.Reader, is_error: bool) -> None:
        request_id = reply.id
        if request_id == 0:
            raise ValueError("the node could not parse a request, and nothing tells which")
        call = self._in_flight.get(request_id)
        if call is None:
            return
        error = _wire.read_error(reply, call.receipt) if is_error else None
        if error is None:
            call.value = call.read(reply)
        if call.transaction:
            self._follow_transaction(call, reply.transactionOpen, error)
        # The call is removed only now. If its reply cannot be read, it stays in flight, and is cut off with
        # the connection.
        del self._in_flight[request_id]
        if isinstance(error, TransactionLost):
            self._forget_ticket()
        if call is self._greeting:
            if refusal := error or call.value:
                raise Broken("was refused", refusal)
            self._admitted = True
        call.finish(Fate.ANSWERED, error)

    def _follow_transaction(self, call: Call, is_open: bool, error: Error | None) -> None:
        if not is_open:
            self._next_steps.pop(call.transaction, None)
            return
        if error is not None:
            # A batch that was refused has not used up its step.
            self._next_steps[call.transaction] -= 1
        if call.ends or (call.is_vital and error is not None):
            self._send_rollback(call.transaction)
        else:
            call.leaves_open = True

    def _send_rollback(self, transaction: int) -> None:
        step = self._next_steps.pop(transaction, None)
        if step is not None:
            request = _wire.new_request()
            batch = request.init("batch")
            batch.transaction, batch.step, batch.ending = transaction, step, "rollback"
            self._outbox.append(Call(request, lambda _: None, math.inf, batch=batch))

    def _heartbeat(self, now: float) -> Call:
        self._heartbeat_sent = now
        call = Call(_wire.new_request(heartbeat=None), lambda reply: reply.ticket, math.inf)

        def keep_ticket() -> None:
            call.on_done = None
            if call.error is None:
                self._ticket, self._ticket_asked = call.value, now
            elif call.fate is Fate.ANSWERED:
                self._fail_unsent(lambda waiting: waiting.needs_ticket, call.error)

        call.on_done = keep_ticket
        return call

    def _forget_ticket(self) -> None:
        self._ticket = None
        self._heartbeat_sent = -math.inf

    def _fail_unsent(self, is_due: Callable[[Call], bool], error: Error) -> None:
        outbox, self._outbox = self._outbox, []
        for call in outbox:
            if is_due(call):
                self._send_rollback(call.transaction)
                # An exception gathers the frames that it passes through, so each caller gets its own.
                call.finish(Fate.NEVER_SENT, type(error)(*error.args))
            else:
                self._outbox.append(call)


def _bundle(messages: list[bytes]) -> list[bytes]:
    bundles: list[list[bytes]] = [[]]
    size = 0
    for message in messages:
        last = bundles[-1]
        if last and (size + len(message) > _FULL_BUNDLE_BYTES or len(last) == _MAX_BUNDLE_MESSAGES):
            bundles.append([])
            size = 0
        bundles[-1].append(message)
        size += len(message)
    return [b"".join(bundle) for bundle in bundles]
