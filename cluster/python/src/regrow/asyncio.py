"""The client for asyncio. Its names mean what they do in `regrow`, whose classes describe them.

    async with regrow.asyncio.connect("db") as db, db.transaction() as tx:
        await tx.table("fruit").put(b"apple", b"red")

To cancel an operation rolls its transaction back. A commit that has left takes its course, and
`Transaction.receipt` then tells of it.
"""

import asyncio
import os
import weakref
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, NoReturn, Self, TypeVar, overload

from regrow import _plans
from regrow._batch import Batch, Pager, Row, batches_that_put, checked_batch
from regrow._keys import Key, KeyRange, Value, checked_name
from regrow._loop import LoopConnection, Loops
from regrow._plans import Durability, Options, Plan, Retries, Steps
from regrow._process import PerProcess, refuse_to_pickle_transaction, require_process
from regrow._settings import FileName, Location, Settings, load_settings
from regrow.errors import Error, InvalidArgument

__all__ = ["Database", "Table", "Transaction", "connect"]

T = TypeVar("T")


def connect(
    cluster: Location | None = None,
    *,
    key_file: FileName | None = None,
    timeout: float = 30.0,
    connect_timeout: float = 10.0,
    durability: Durability | None = None,
) -> "Database":
    """As `regrow.connect`. It connects on first use, so it is not awaited, and needs no running loop."""
    settings = load_settings(cluster, key_file, connect_timeout, os.environ)
    return Database(settings, Options(timeout, settings.connect_timeout, durability))


class Database:
    """From `connect`. Tasks and event loops may share it, and so may children, forked or spawned."""

    def __init__(self, settings: Settings, options: Options) -> None:
        self._options = options
        self._loops = PerProcess(settings, Loops)
        weakref.finalize(self, self._loops.close).atexit = False

    def __reduce__(self) -> tuple[type[Self], tuple[Settings, Options]]:
        return type(self), (self._loops.settings, self._options)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.close()

    async def close(self) -> None:
        self._loops.close()
        await asyncio.sleep(0)

    def transaction(
        self, *, timeout: float | None = None, durability: Durability | None = None
    ) -> "Transaction":
        return Transaction(self, self._options.but(timeout, durability))

    async def transact(
        self,
        body: Callable[["Transaction"], Awaitable[T]],
        *,
        timeout: float | None = None,
        durability: Durability | None = None,
    ) -> T:
        options = self._options.but(timeout, durability)
        retries = Retries(options)
        while True:
            transaction = Transaction(self, options)
            try:
                async with transaction:
                    return await body(transaction)
            except Error as error:
                pause = retries.pause_after(error, transaction._steps)
                if pause is None:
                    raise
            await asyncio.sleep(pause)

    async def execute(
        self, batch: Batch, *, timeout: float | None = None, durability: Durability | None = None
    ) -> list[Any]:
        return await self._run(
            _plans.execute_alone([checked_batch(batch)], self._options.but(timeout, durability))
        )

    def table(self, name: str) -> "Table":
        return Table(self._execute, name)

    async def create_table(self, name: str, *, exist_ok: bool = False) -> "Table":
        await self._run(_plans.create_table(name, exist_ok, self._options))
        return self.table(name)

    async def drop_table(self, name: str, *, missing_ok: bool = False) -> None:
        await self._run(_plans.drop_table(name, missing_ok, self._options))

    async def list_tables(self) -> list[str]:
        return await self._run(_plans.list_tables(self._options))

    async def settle(self, receipt: str, *, timeout: float | None = None) -> bool:
        return await self._run(_plans.settle(receipt, self._options.but(timeout).deadline()))

    async def mark(self, name: str) -> None:
        await self._run(_plans.mark(name, self._options))

    def _execute(self, batches: Sequence[Batch]) -> Awaitable[list[Any]]:
        return self._run(_plans.execute_alone(batches, self._options))

    def _run(self, plan: Plan[T]) -> Awaitable[T]:
        return self._loops.get().current().run(plan)


class Transaction:
    """For `async with`. It belongs to one event loop, whose tasks take turns in it."""

    def __init__(self, database: Database, options: Options) -> None:
        self._connection: LoopConnection | None = None
        self._database = database
        self._steps = Steps(options)
        self._pid = os.getpid()
        self._lock = asyncio.Lock()

    def __reduce__(self) -> NoReturn:
        refuse_to_pickle_transaction()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, kind: object, *exception: object) -> None:
        try:
            if kind is None and not self._steps.ended_by_caller:
                await self.commit()
        finally:
            self._roll_back(at_once=kind is not GeneratorExit)

    def __del__(self) -> None:
        self._roll_back(at_once=False)

    @property
    def receipt(self) -> str | None:
        return self._steps.receipt

    def table(self, name: str) -> "Table":
        return Table(self._execute, name)

    async def execute(self, batch: Batch) -> list[Any]:
        return await self._execute([checked_batch(batch)])

    async def commit(self, batch: Batch | None = None) -> None:
        await self._run(self._steps.commit(None if batch is None else checked_batch(batch)))

    async def rollback(self) -> None:
        self._roll_back(at_once=True)

    def _roll_back(self, at_once: bool) -> None:
        """Without `at_once`, the loop does it later: the garbage collector may run amid any other code."""
        if self._steps.end is not None or self._pid != os.getpid():
            return
        self._steps.roll_back()
        if (connection := self._connection) is None:
            return
        if at_once and connection.loop is asyncio.get_running_loop():
            connection.roll_back(self._steps.name)
        else:
            connection.call_in_loop(partial(connection.roll_back, self._steps.name))

    def _execute(self, batches: Sequence[Batch]) -> Awaitable[list[Any]]:
        return self._run(self._steps.execute(batches))

    async def _run(self, plan: Plan[T]) -> T:
        require_process(self._pid)
        connection = self._connection = self._connection or self._database._loops.get().current()
        if connection.loop is not asyncio.get_running_loop():
            raise InvalidArgument("the transaction belongs to another event loop; begin a new one")
        try:
            async with self._lock:
                return await connection.run(plan)
        except Error:
            raise
        except BaseException:
            # Even if the operation was only waiting for its turn: the transaction must not commit without
            # this operation.
            if self._steps.end is None:
                self._steps.interrupt()
                connection.call_in_loop(partial(connection.roll_back, self._steps.name))
            raise


class Table:
    """As `regrow.Table`, as far as Python can await it: `await table[key]`, and `async for key in table`."""

    def __init__(self, execute: Callable[[Sequence[Batch]], Awaitable[list[Any]]], name: str) -> None:
        self._execute = execute
        self.name = checked_name(name)

    def __repr__(self) -> str:
        return f"<regrow.asyncio.Table {self.name!r}>"

    # Python would otherwise try each integer as a key.
    __iter__ = None

    async def __getitem__(self, key: Key) -> bytes:
        value = await self.get(key)
        if value is None:
            raise KeyError(key)
        return value

    def __aiter__(self) -> AsyncIterator[bytes]:
        return (key async for key, _ in self.scan(keys_only=True))

    async def contains(self, key: Key) -> bool:
        return await self.get(key, length=0) is not None

    @overload
    async def get(
        self, key: Key, *, for_update: bool = ..., offset: int = ..., length: int | None = ...
    ) -> bytes | None: ...
    @overload
    async def get(
        self, key: Key, default: T, *, for_update: bool = ..., offset: int = ..., length: int | None = ...
    ) -> bytes | T: ...
    async def get(
        self,
        key: Key,
        default: object = None,
        *,
        for_update: bool = False,
        offset: int = 0,
        length: int | None = None,
    ) -> object:
        batch = Batch().get(self.name, key, for_update=for_update, offset=offset, length=length)
        value = await self._one(batch)
        return default if value is None else value

    async def put(self, key: Key, value: Value) -> None:
        await self._one(Batch().put(self.name, key, value))

    async def insert(self, key: Key, value: Value) -> bool:
        return bool(await self._one(Batch().insert(self.name, key, value)))

    async def delete(self, key: Key) -> bool:
        return bool(await self._one(Batch().delete(self.name, key)))

    async def delete_range(
        self, start: Key | None = None, stop: Key | None = None, *, prefix: Key | None = None
    ) -> int:
        return int(await self._one(Batch().delete_range(self.name, start, stop, prefix=prefix)))

    async def patch(self, key: Key, offset: int, value: Value) -> None:
        if not await self._one(Batch().patch(self.name, key, offset, value)):
            raise KeyError(key)

    async def add(self, key: Key, delta: int, *, offset: int | None = None, size: int = 8) -> int:
        total = await self._one(Batch().add(self.name, key, delta, offset=offset, size=size))
        if total is None:
            raise KeyError(key)
        return int(total)

    async def update(
        self, rows: Mapping[Any, Value] | Iterable[tuple[Key, Value]] = (), /, **named: Value
    ) -> None:
        await self._execute(batches_that_put(self.name, rows, named))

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
    ) -> AsyncIterator[Row]:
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

    async def _rows(self, pager: Pager) -> AsyncIterator[Row]:
        while pager.has_more:
            for row in pager.accept(await self._one(pager.batch())):
                yield row

    async def _one(self, batch: Batch) -> Any:
        return (await self._execute([batch]))[-1]
