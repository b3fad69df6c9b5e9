"""The blocking client."""

import os
import threading
import time
import weakref
from collections.abc import (
    Callable,
    ItemsView,
    Iterable,
    Iterator,
    Mapping,
    MutableMapping,
    Sequence,
    ValuesView,
)
from inspect import isawaitable
from typing import Any, NoReturn, Self, TypeVar, cast, overload

from regrow import _plans
from regrow._batch import Batch, Pager, Row, batches_that_put, checked_batch
from regrow._keys import Key, KeyRange, Value, checked_name
from regrow._plans import Durability, Options, Plan, Retries, Steps
from regrow._pool import BlockingConnection, Pool
from regrow._process import PerProcess, refuse_to_pickle_transaction, require_process
from regrow._settings import FileName, Location, Settings, load_settings
from regrow.errors import Error

T = TypeVar("T")
_NO_DEFAULT: Any = object()


def connect(
    cluster: Location | None = None,
    *,
    key_file: FileName | None = None,
    timeout: float = 30.0,
    connect_timeout: float = 10.0,
    durability: Durability | None = None,
) -> "Database":
    """Opens a database. It connects on first use, so this fails only if a setting is wrong.

    `cluster` is a folder, a .toml file, or addresses of the form tcp://[KEY@]HOST:PORT, in a list or with
    commas between them. The default is $REGROW_CLUSTER. A request may take `timeout` seconds, of which it
    waits at most `connect_timeout` for a connection.
    """
    settings = load_settings(cluster, key_file, connect_timeout, os.environ)
    return Database(settings, Options(timeout, settings.connect_timeout, durability))


class Database:
    """From `connect`. Threads may share it, and so may children, forked or spawned."""

    def __init__(self, settings: Settings, options: Options) -> None:
        self._options = options
        self._pools = PerProcess(settings, Pool)
        weakref.finalize(self, self._pools.close).atexit = False

    def __reduce__(self) -> tuple[type[Self], tuple[Settings, Options]]:
        return type(self), (self._pools.settings, self._options)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Rolls back the transactions that are open."""
        self._pools.close()

    def transaction(
        self, *, timeout: float | None = None, durability: Durability | None = None
    ) -> "Transaction":
        """Begins a transaction, in which each request may take `timeout` seconds. It sends nothing yet."""
        return Transaction(self, self._options.but(timeout, durability))

    def transact(
        self,
        body: Callable[["Transaction"], T],
        *,
        timeout: float | None = None,
        durability: Durability | None = None,
    ) -> T:
        """Calls `body` in a transaction, commits that, and returns what `body` did.

        After a deadlock, a lost connection or a restart of the node it does so again, until `timeout` has
        passed. So `body` should change nothing but the transaction. It never repeats a transaction that may
        have committed.
        """
        options = self._options.but(timeout, durability)
        retries = Retries(options)
        while True:
            transaction = Transaction(self, options)
            try:
                with transaction:
                    result = body(transaction)
                    if isawaitable(result):
                        raise TypeError("the body is a coroutine; use regrow.asyncio.connect for those")
                return result
            except Error as error:
                pause = retries.pause_after(error, transaction._steps)
                if pause is None:
                    raise
            time.sleep(pause)

    def execute(
        self, batch: Batch, *, timeout: float | None = None, durability: Durability | None = None
    ) -> list[Any]:
        """Runs the batch as a transaction of its own, as `transact` would, and returns its results."""
        return self._run(_plans.execute_alone([checked_batch(batch)], self._options.but(timeout, durability)))

    def table(self, name: str) -> "Table":
        """A table on which each operation is a transaction of its own. It sends nothing yet."""
        return Table(self._execute, name)

    def create_table(self, name: str, *, exist_ok: bool = False) -> "Table":
        self._run(_plans.create_table(name, exist_ok, self._options))
        return self.table(name)

    def drop_table(self, name: str, *, missing_ok: bool = False) -> None:
        self._run(_plans.drop_table(name, missing_ok, self._options))

    def list_tables(self) -> list[str]:
        return self._run(_plans.list_tables(self._options))

    def settle(self, receipt: str, *, timeout: float | None = None) -> bool:
        """Whether the commit with this receipt happened. If not, it never will. An error decides nothing."""
        return self._run(_plans.settle(receipt, self._options.but(timeout).deadline()))

    def mark(self, name: str) -> None:
        """Names this point of the database's history, and returns once it can be cloned."""
        self._run(_plans.mark(name, self._options))

    def _execute(self, batches: Sequence[Batch]) -> list[Any]:
        return self._run(_plans.execute_alone(batches, self._options))

    def _run(self, plan: Plan[T]) -> T:
        return self._pools.get().run(plan)


class Transaction:
    """A serializable transaction. A `with` block commits it, or rolls it back if the block raises.

    An operation that is refused before it starts (a limit, an unknown table) changes nothing, and the
    transaction goes on. Any other error rolls it back; all further calls, `commit` too, then raise it.
    """

    def __init__(self, database: Database, options: Options) -> None:
        self._connection: BlockingConnection | None = None
        self._database = database
        self._pool = database._pools.get()
        self._steps = Steps(options)
        self._pid = os.getpid()
        self._lock = threading.Lock()

    def __reduce__(self) -> NoReturn:
        refuse_to_pickle_transaction()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, *exception: object) -> None:
        try:
            if kind is None and not self._steps.ended_by_caller:
                self.commit()
        finally:
            self.rollback()

    def __del__(self) -> None:
        if self._connection is not None:
            self._connection.is_unwanted = True

    @property
    def receipt(self) -> str | None:
        """For `Database.settle`, once a commit that writes may have left. None: nothing was changed."""
        return self._steps.receipt

    def table(self, name: str) -> "Table":
        """A table whose operations are part of this transaction. It sends nothing yet."""
        return Table(self._execute, name)

    def execute(self, batch: Batch) -> list[Any]:
        """Runs the batch, and returns its results."""
        return self._execute([checked_batch(batch)])

    def commit(self, batch: Batch | None = None) -> None:
        """Commits, after running a last batch in the same round trip."""
        self._run(self._steps.commit(None if batch is None else checked_batch(batch)))

    def rollback(self) -> None:
        """Does not wait for the node, and does nothing if the transaction is over."""
        if self._pid == os.getpid():
            self._steps.roll_back()
            self._release_connection()

    def _execute(self, batches: Sequence[Batch]) -> list[Any]:
        return self._run(self._steps.execute(batches))

    def _run(self, plan: Plan[T]) -> T:
        require_process(self._pid)
        if self._steps.end is not None:
            raise self._steps.end
        try:
            with self._lock:
                connection = self._connection = self._connection or self._pool.take()
                try:
                    return connection.run(plan)
                finally:
                    if connection.is_mid_plan:
                        self._steps.interrupt()
        finally:
            if self._steps.end is not None:
                self._release_connection()

    def _release_connection(self) -> None:
        # If another thread is in the middle of an operation, that thread calls this again afterwards.
        if self._connection is None or not self._lock.acquire(blocking=False):
            return
        try:
            if (connection := self._connection) is not None:
                connection.roll_back(self._steps.name)
                self._connection = None
                self._pool.give_back(connection)
        finally:
            self._lock.release()


class Table(MutableMapping[bytes, bytes]):
    """The rows of a table, in the order of their keys. From `Database.table` or `Transaction.table`.

    It takes a str as its UTF-8, and a tuple as the key that `pack` makes of it. It gives bytes.
    """

    def __init__(self, execute: Callable[[Sequence[Batch]], list[Any]], name: str) -> None:
        self._execute = execute
        self.name = checked_name(name)

    def __repr__(self) -> str:
        return f"<regrow.Table {self.name!r}>"

    def __getitem__(self, key: Key) -> bytes:
        value = self.get(key)
        if value is None:
            raise KeyError(key)
        return value

    def __setitem__(self, key: Key, value: Value) -> None:
        self.put(key, value)

    def __delitem__(self, key: Key) -> None:
        if not self.delete(key):
            raise KeyError(key)

    def __contains__(self, key: object) -> bool:
        return self.get(cast(Key, key), length=0) is not None

    def __iter__(self) -> Iterator[bytes]:
        return self._keys()

    def __reversed__(self) -> Iterator[bytes]:
        return self._keys(reverse=True)

    def __len__(self) -> int:
        """It scans all keys."""
        return sum(1 for _ in self._keys())

    def __bool__(self) -> bool:
        return next(self._keys(limit=1), None) is not None

    def items(self) -> ItemsView[bytes, bytes]:
        return _Items(self)

    def values(self) -> ValuesView[bytes]:
        return _Values(self)

    @overload
    def get(
        self, key: Key, *, for_update: bool = ..., offset: int = ..., length: int | None = ...
    ) -> bytes | None: ...
    @overload
    def get(
        self, key: Key, default: T, *, for_update: bool = ..., offset: int = ..., length: int | None = ...
    ) -> bytes | T: ...
    def get(
        self,
        key: Key,
        default: object = None,
        *,
        for_update: bool = False,
        offset: int = 0,
        length: int | None = None,
    ) -> object:
        """The value, or the `length` bytes of it at `offset`. `for_update` takes the lock of a writer."""
        value = self._one(Batch().get(self.name, key, for_update=for_update, offset=offset, length=length))
        return default if value is None else value

    def put(self, key: Key, value: Value) -> None:
        self._one(Batch().put(self.name, key, value))

    def insert(self, key: Key, value: Value) -> bool:
        """Puts the row, unless the key exists. Returns whether it did."""
        return bool(self._one(Batch().insert(self.name, key, value)))

    def delete(self, key: Key) -> bool:
        """Returns whether there was such a row."""
        return bool(self._one(Batch().delete(self.name, key)))

    def delete_range(
        self, start: Key | None = None, stop: Key | None = None, *, prefix: Key | None = None
    ) -> int:
        """Deletes the rows that `scan` would give, and returns their number."""
        return int(self._one(Batch().delete_range(self.name, start, stop, prefix=prefix)))

    def patch(self, key: Key, offset: int, value: Value) -> None:
        """Overwrites a part that lies inside the stored value. Raises KeyError if there is no such row."""
        if not self._one(Batch().patch(self.name, key, offset, value)):
            raise KeyError(key)

    def add(self, key: Key, delta: int, *, offset: int | None = None, size: int = 8) -> int:
        """Adds to the signed little-endian integer of `size` bytes at `offset`, and returns the sum.

        Without an offset, a value that has not exactly `size` bytes raises InvalidArgument.
        Raises KeyError if there is no such row.
        """
        total = self._one(Batch().add(self.name, key, delta, offset=offset, size=size))
        if total is None:
            raise KeyError(key)
        return int(total)

    def update(  # type: ignore[override]
        self, rows: Mapping[Any, Value] | Iterable[tuple[Key, Value]] = (), /, **named: Value
    ) -> None:
        """Puts all the rows in one transaction, thousands to a round trip."""
        self._execute(batches_that_put(self.name, rows, named))

    def setdefault(self, key: Key, default: Value, /) -> bytes:
        return bytes(self._one(Batch().insert(self.name, key, default).get(self.name, key)))

    @overload
    def pop(self, key: Key) -> bytes: ...
    @overload
    def pop(self, key: Key, default: T) -> bytes | T: ...
    def pop(self, key: Key, default: object = _NO_DEFAULT) -> object:
        value, _ = self._execute([Batch().get(self.name, key, for_update=True).delete(self.name, key)])
        if value is None and default is _NO_DEFAULT:
            raise KeyError(key)
        return default if value is None else value

    def popitem(self) -> Row:
        """Removes the first row, and returns it."""
        while (key := next(self._keys(limit=1), None)) is not None:
            if (value := self.pop(key, None)) is not None:
                return key, value
        raise KeyError(f"the table {self.name!r} is empty")

    def clear(self) -> None:
        self.delete_range()

    def scan(
        self,
        start: Key | None = None,
        stop: Key | None = None,
        *,
        prefix: Key | None = None,
        reverse: bool = False,
        limit: int | None = None,
        for_update: bool = False,
        skip_locked: bool = False,
        read_committed: bool = False,
        keys_only: bool = False,
    ) -> Iterator[Row]:
        """The (key, value) of each row with `start` <= key < `stop` whose key begins with `prefix`.

        Rows are fetched, and locked, about 1 MiB at a time. `for_update` takes the locks of a writer.
        `skip_locked` does too, but passes over rows that others have locked. `read_committed` keeps no locks.
        `keys_only` leaves the values empty.
        """
        pager = Pager(
            self.name,
            KeyRange.of(start, stop, prefix),
            reverse=reverse,
            limit=limit,
            for_update=for_update,
            skip_locked=skip_locked,
            read_committed=read_committed,
            keys_only=keys_only,
        )
        return self._rows(pager)

    def _keys(self, reverse: bool = False, limit: int | None = None) -> Iterator[bytes]:
        return (key for key, _ in self.scan(reverse=reverse, limit=limit, keys_only=True))

    def _rows(self, pager: Pager) -> Iterator[Row]:
        while pager.has_more:
            yield from pager.accept(self._one(pager.batch()))

    def _one(self, batch: Batch) -> Any:
        return self._execute([batch])[-1]


class _Items(ItemsView[bytes, bytes]):
    """Iterates by one scan, where the inherited view would ask for each key's value."""

    _mapping: Table

    def __iter__(self) -> Iterator[Row]:
        return self._mapping.scan()


class _Values(ValuesView[bytes]):
    """Iterates by one scan, where the inherited view would ask for each key's value."""

    _mapping: Table

    def __iter__(self) -> Iterator[bytes]:
        return (value for _, value in self._mapping.scan())

    def __contains__(self, value: object) -> bool:
        return any(each == value for each in self)
