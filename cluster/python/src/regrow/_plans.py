"""What transactions and the other requests mean, for both the blocking client and the one for asyncio.

A plan is a generator that does no I/O. It yields either a Call, and goes on when the call is finished, or a
number of seconds to pause for.
"""

import itertools
import math
import random
import re
import time
from collections.abc import Callable, Generator, Sequence
from typing import Any, Literal, TypeAlias, TypeVar

from regrow import _wire
from regrow._batch import Batch
from regrow._keys import checked_name
from regrow._session import Call, Fate
from regrow.errors import (
    AlreadyExists,
    Busy,
    Deadlock,
    Error,
    InvalidArgument,
    TransactionLost,
    Unavailable,
    UnknownTable,
)

T = TypeVar("T")
Plan: TypeAlias = Generator[Call | float, None, T]
Durability: TypeAlias = Literal["local", "remote"]

_SETTLE_PAUSE = 0.05
_FIRST_BACKOFF = 0.0005
_LONGEST_BACKOFF = 0.1

_names = itertools.count(1)
# Not the module's generator: the application may have seeded that, and a fork would copy its state.
_random = random.SystemRandom()


class Options:
    """How long each request may take, and where a commit must be before it is acknowledged."""

    def __init__(self, timeout: float, connect_timeout: float, durability: Durability | None) -> None:
        if durability not in (None, "local", "remote"):
            raise InvalidArgument(f"the durability is {durability!r}; choose 'local' or 'remote'")
        self.timeout = seconds(timeout, "timeout")
        self.connect_timeout = connect_timeout
        self.durability = durability

    def but(self, timeout: float | None, durability: Durability | None = None) -> "Options":
        if timeout is None and durability is None:
            return self
        return Options(
            self.timeout if timeout is None else timeout,
            self.connect_timeout,
            self.durability if durability is None else durability,
        )

    def deadline(self) -> float:
        return time.monotonic() + self.timeout


def seconds(number: float, name: str) -> float:
    if not isinstance(number, int | float):
        raise TypeError(f"{name} is seconds, or math.inf for no limit, and not {type(number).__name__}")
    if not number > 0:
        raise InvalidArgument(f"{name} is {number}; give seconds above 0, or math.inf for no limit")
    return float(number)


class Steps:
    """One transaction's state and plans. A Transaction owns it, and runs one plan at a time."""

    def __init__(self, options: Options) -> None:
        self.name = next(_names)
        self.end: Error | None = None  # Once the transaction is over, what further operations raise.
        self.ended_by_caller = False  # By a commit or a rollback, and not by an error.
        # The transaction's own last error. Only that error can be a reason to run it again.
        self.retryable: Error | None = None
        self._options = options
        self._has_begun = False
        self._has_written = False
        self._commit: Call | None = None

    @property
    def receipt(self) -> str | None:
        return None if self._commit is None else self._commit.receipt

    def execute(self, batches: Sequence[Batch]) -> Plan[list[Any]]:
        """Runs all of them or none, and gives the results of the last."""
        results: list[Any] = []
        for number, batch in enumerate(batches):
            call = self._call(batch)
            call.is_vital = number > 0
            yield call
            if call.error is not None:
                if call.begins and isinstance(call.error, UnknownTable):
                    self._has_begun = False
                elif not call.leaves_open:
                    self._fail(call.error)
                self.retryable = call.error
                raise call.error
            results = call.value
        return results

    def commit(self, batch: Batch | None = None) -> Plan[list[Any]]:
        """Gives the batch's results. If the transaction writes, they may be lost with the answer."""
        results: list[Any] = []
        self.require_open()
        self.retryable = None
        if batch or self._has_begun:
            call = self._call(batch or Batch())
            call.batch.ending = "commit"
            if self._options.durability is not None:
                call.batch.durability = self._options.durability
            call.ends = True
            call.needs_ticket = self._has_written
            self._commit = call
            try:
                yield from _commit(call)
            except Error as error:
                self.ended_by_caller = False
                self.end = self.retryable = error
                raise
            results = call.value
        self.ended_by_caller = True
        self.end = InvalidArgument("the transaction has committed; begin a new one")
        return results

    def roll_back(self) -> None:
        """The caller must tell the session too. A commit that has begun is left alone: it may yet happen."""
        if self.end is None and self._commit is None:
            self.ended_by_caller = True
            self.end = InvalidArgument("the transaction has been rolled back; begin a new one")

    def interrupt(self) -> None:
        """Ends the transaction, because one of its plans was not run to the end."""
        if (receipt := self.receipt) is not None:
            self._fail(_wire.unknown_commit("the commit was interrupted", receipt))
        else:
            self._fail(TransactionLost("an operation was interrupted, so the transaction was rolled back"))

    def require_open(self) -> None:
        if self._commit is not None:
            self.interrupt()
        if self.end is not None:
            raise self.end

    def _fail(self, error: Error) -> None:
        if self.end is None:
            self.end = self.retryable = error

    def _call(self, batch: Batch) -> Call:
        self.require_open()
        deadline = self._options.deadline()
        request, out, read = batch._encode()
        call = Call(request, read, deadline, batch=out, transaction=self.name, begins=not self._has_begun)
        self._has_begun = True
        self._has_written = self._has_written or batch._writes
        return call


class Retries:
    """Whether, and after what pause, to run again what has failed."""

    def __init__(self, options: Options) -> None:
        self._deadline = options.deadline()
        self._connect_timeout = options.connect_timeout
        # Until when Unavailable is retried. A node that was never reached, or that is stopping, gets the
        # connect timeout. A node that went away in the middle of a transaction gets until the deadline.
        self._node_due = time.monotonic() + self._connect_timeout
        self._backoff = _FIRST_BACKOFF

    def pause_after(self, error: Error, steps: Steps | None = None) -> float | None:
        """None means no retry. An error that is not from `steps` does not show that it failed to commit."""
        if steps is not None and error is not steps.retryable:
            return None
        now = time.monotonic()
        if isinstance(error, TransactionLost):
            self._node_due = self._deadline if self._deadline != math.inf else now + self._connect_timeout
        may_return = isinstance(error, Unavailable) and now < self._node_due
        if not (may_return or isinstance(error, Deadlock | TransactionLost | Busy)) or now >= self._deadline:
            return None
        self._backoff = min(2 * self._backoff, _LONGEST_BACKOFF)
        return _random.uniform(0, self._backoff)


def execute_alone(batches: Sequence[Batch], options: Options) -> Plan[list[Any]]:
    """Runs the batches as a transaction of their own, and gives the results of the last."""

    def attempt() -> Plan[list[Any]]:
        steps = Steps(options)
        last = batches[-1]
        writes = any(batch._writes for batch in batches)
        if writes and last._has_results():
            # Settling brings no results back, so the results are fetched before the commit.
            results = yield from steps.execute(batches)
            yield from steps.commit()
            return results
        if len(batches) > 1:
            yield from steps.execute(batches[:-1])
        results = yield from steps.commit(last)
        return [None] * len(last) if writes or not last else results

    return _retry(attempt, options)


def create_table(name: str, exist_ok: bool, options: Options) -> Plan[None]:
    try:
        yield from _change_catalog(options, createTable=checked_name(name))
    except AlreadyExists:
        if not exist_ok:
            raise


def drop_table(name: str, missing_ok: bool, options: Options) -> Plan[None]:
    try:
        yield from _change_catalog(options, dropTable=checked_name(name))
    except UnknownTable:
        if not missing_ok:
            raise


def list_tables(options: Options) -> Plan[list[str]]:
    return _ask(lambda reply: list(reply.tables), options, listTables=None)


def mark(name: str, options: Options) -> Plan[None]:
    yield from _ask(lambda reply: reply.marked.lsn, options, mark=checked_name(name, "mark"))


def settle(receipt: str, deadline: float) -> Plan[bool]:
    if not isinstance(receipt, str):
        raise TypeError(f"a receipt is a str, not {type(receipt).__name__}")
    if not re.fullmatch("[0-9a-f]{1,256}", receipt):
        raise InvalidArgument(f"{receipt[:80]!r} is not a receipt; give CommitUnknown.receipt as it was")
    while True:
        call = Call(_wire.new_request(256, settle=receipt), lambda reply: reply.committed, deadline)
        yield call
        if call.error is None:
            return bool(call.value)
        # TransactionLost would say that the commit did not happen.
        error = Unavailable(call.cause) if call.fate is Fate.CUT_OFF else call.error
        if not isinstance(error, Busy | Unavailable) or time.monotonic() + _SETTLE_PAUSE >= deadline:
            raise error
        yield _SETTLE_PAUSE


def _commit(call: Call) -> Plan[None]:
    yield call
    if call.error is None:
        return
    receipt = call.receipt
    if receipt is None or call.fate is Fate.ANSWERED:
        raise call.error
    if call.fate is not Fate.CUT_OFF:
        raise _wire.unknown_commit(call.error, receipt)
    try:
        committed = yield from settle(receipt, call.deadline)
    except Error as error:
        raise _wire.unknown_commit(f"{call.cause}, and then {error}", receipt) from error
    if not committed:
        raise call.error


def _ask(read: Callable[[_wire.Reader], T], options: Options, **question: str | None) -> Plan[T]:
    """For a request that does no harm if it is repeated."""

    def attempt() -> Plan[T]:
        call = Call(_wire.new_request(256, **question), read, options.deadline())
        yield call
        if call.error is not None:
            raise call.error
        answer: T = call.value
        return answer

    return _retry(attempt, options)


def _change_catalog(options: Options, **change: str) -> Plan[None]:
    def attempt() -> Plan[None]:
        request = _wire.new_request(256, **change)
        return _commit(Call(request, lambda reply: reply.done, options.deadline(), needs_ticket=True))

    return _retry(attempt, options)


def _retry(attempt: Callable[[], Plan[T]], options: Options) -> Plan[T]:
    retries = Retries(options)
    while True:
        try:
            return (yield from attempt())
        except Error as error:
            pause = retries.pause_after(error)
            if pause is None:
                raise
        yield pause
