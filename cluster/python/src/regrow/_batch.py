"""Operations on rows: how each is written into a request, and how its result is read."""

import operator
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Self, TypeAlias

from regrow import _wire
from regrow._keys import Key, KeyRange, Value, checked_name, key_bytes, value_bytes
from regrow.errors import InvalidArgument, TooLarge

Row: TypeAlias = tuple[bytes, bytes]
Fields: TypeAlias = dict[str, object]
Read: TypeAlias = Callable[[_wire.Reader], Any]

_MAX_OPERATIONS = 65536
_MAX_TABLES = 256
# An operation's struct, and the padding of its two strings.
_OPERATION_BYTES = 72
_TABLE_BYTES = 144
_MAX_CONTENT_BYTES = _wire.MAX_MESSAGE_BYTES - 1024
_ALL = 0xFFFFFFFF


class Batch:
    """Operations that run in order, in one round trip.

    Each method copies its arguments and returns the batch. `execute` returns a list with one result for each.
    With `required`, an operation that finds no row (an insert: that finds one) raises ConditionFailed, and
    rolls the transaction back.
    """

    def __init__(self) -> None:
        self._tables: dict[str, int] = {}
        self._operations: list[Fields] = []
        self._reads: list[Read | None] = []
        self._bytes = 0
        self._writes = False

    def __len__(self) -> int:
        return len(self._operations)

    def get(
        self,
        table: str,
        key: Key,
        *,
        for_update: bool = False,
        offset: int = 0,
        length: int | None = None,
        required: bool = False,
    ) -> Self:
        """Its result is the value, or the `length` bytes of it at `offset`; None if there is no such row."""
        fields: Fields = {}
        if for_update:
            fields["forUpdate"] = True
        if offset:
            fields["offset"] = _unsigned(offset, "offset")
        if length is not None:
            fields["length"] = _unsigned(length, "length")
        return self._append("get", table, key_bytes(key), fields, _read_value, required)

    def put(self, table: str, key: Key, value: Value) -> Self:
        """Its result is None."""
        return self._append("put", table, key_bytes(key), {"value": value_bytes(value)}, None)

    def insert(self, table: str, key: Key, value: Value, *, required: bool = False) -> Self:
        """Puts the row, unless the key exists. Its result is whether it did."""
        fields: Fields = {"value": value_bytes(value)}
        return self._append("insert", table, key_bytes(key), fields, _read_missing, required)

    def delete(self, table: str, key: Key, *, required: bool = False) -> Self:
        """Its result is whether there was such a row."""
        return self._append("delete", table, key_bytes(key), {}, _read_found, required)

    def delete_range(
        self, table: str, start: Key | None = None, stop: Key | None = None, *, prefix: Key | None = None
    ) -> Self:
        """Its result is the number of rows deleted."""
        return self._append_range("deleteRange", table, KeyRange.of(start, stop, prefix), {}, _read_count)

    def patch(self, table: str, key: Key, offset: int, value: Value, *, required: bool = False) -> Self:
        """Overwrites a part that lies inside the stored value. Its result is whether there is such a row."""
        fields: Fields = {"offset": _unsigned(offset, "offset"), "value": value_bytes(value)}
        return self._append("patch", table, key_bytes(key), fields, _read_found, required)

    def add(
        self,
        table: str,
        key: Key,
        delta: int,
        *,
        offset: int | None = None,
        size: int = 8,
        required: bool = False,
    ) -> Self:
        """Adds to the signed little-endian integer of `size` bytes at `offset`.

        Without an offset, the integer must be the whole value.
        Its result is the new integer, or None if there is no such row.
        """
        delta, size = operator.index(delta), operator.index(size)
        if size not in (1, 2, 4, 8):
            raise InvalidArgument(f"cannot add to an integer of {size} bytes; use 1, 2, 4 or 8")
        if not -(2**63) <= delta < 2**63:
            raise InvalidArgument("the number to add does not fit in 64 bits with a sign")
        fields: Fields = {"delta": delta, "length": size}
        if offset is None:
            fields["wholeValue"] = True
        else:
            fields["offset"] = _unsigned(offset, "offset")
        return self._append("add", table, key_bytes(key), fields, _read_sum, required)

    def _append_range(self, kind: str, table: str, keys: KeyRange, fields: Fields, read: Read) -> Self:
        if keys.stop is not None:
            fields["end"] = keys.stop
        return self._append(kind, table, keys.start, fields, read)

    def _append(
        self, kind: str, table: str, key: bytes, fields: Fields, read: Read | None, required: bool = False
    ) -> Self:
        operand = fields.get("value") or fields.get("end")
        size = _OPERATION_BYTES + len(key) + (len(operand) if isinstance(operand, bytes) else 0)
        index = self._tables.get(table)
        if index is None:
            checked_name(table)
            index = len(self._tables)
            size += _TABLE_BYTES
        if len(self) == _MAX_OPERATIONS or index == _MAX_TABLES or self._bytes + size > _MAX_CONTENT_BYTES:
            raise TooLarge("a batch has at most 65,536 operations, 256 tables and 64 MiB; split it")

        # The schema's defaults need not be written.
        fields["key"] = key
        if index:
            fields["table"] = index
        if kind != "get":
            fields["kind"] = kind
        if required:
            fields["required"] = True
        self._tables[table] = index
        self._bytes += size
        self._writes = self._writes or kind not in ("get", "scan")
        self._operations.append(fields)
        self._reads.append(read)
        return self

    def _has_results(self) -> bool:
        return any(self._reads)

    def _encode(self) -> tuple[_wire.Builder, _wire.Builder, Read]:
        """A request, the batch in it, and what reads the results from its reply."""
        request = _wire.new_request(self._bytes)
        batch = request.init("batch")
        if self._operations:
            batch.tables = list(self._tables)
            for out, fields in zip(batch.init("operations", len(self)), self._operations, strict=True):
                for name, value in fields.items():
                    setattr(out, name, value)
        reads = self._reads.copy()

        def read_results(reply: _wire.Reader) -> list[Any]:
            results = reply.results
            if len(results) != len(reads):
                raise ValueError("the reply does not fit the batch")
            return [read(results[i]) if read else None for i, read in enumerate(reads)]

        return request, batch, read_results


def checked_batch(batch: Batch) -> Batch:
    if not isinstance(batch, Batch):
        raise TypeError(f"operations come in a regrow.Batch, not in a {type(batch).__name__}")
    return batch


def batches_that_put(table: str, rows: Any, named: Mapping[str, Value]) -> list[Batch]:
    """Batches that put the rows, which are given as to `dict.update`."""
    # Batches are small enough for the node to serve others in between.
    most_operations, most_bytes = 8192, 4 << 20
    pairs: Iterable[tuple[Key, Value]] = rows
    if isinstance(rows, Mapping):
        pairs = rows.items()
    elif hasattr(rows, "keys"):
        pairs = ((key, rows[key]) for key in rows.keys())  # noqa: SIM118
    batches = [Batch()]
    for source in (pairs, named.items()):
        for key, value in source:
            if len(batches[-1]) == most_operations or batches[-1]._bytes >= most_bytes:
                batches.append(Batch())
            batches[-1].put(table, key, value)
    return batches


class Pager:
    """A scan, as one batch for each page of its rows."""

    def __init__(
        self,
        table: str,
        keys: KeyRange,
        *,
        reverse: bool = False,
        limit: int | None = None,
        for_update: bool = False,
        skip_locked: bool = False,
        read_committed: bool = False,
        keys_only: bool = False,
    ) -> None:
        if limit is not None and operator.index(limit) < 0:
            raise InvalidArgument(f"the limit is {limit}; give 0 or more, or None for all rows")
        if read_committed and (for_update or skip_locked):
            raise InvalidArgument("a scan cannot both be read_committed and lock rows for update; choose one")
        self._table = table
        # Even an empty range is asked for, so that an unknown table is reported.
        self._keys = KeyRange(b"", b"") if limit == 0 else keys
        self._left = None if limit is None else operator.index(limit)
        self._reverse = reverse
        flags = {
            "reverse": reverse,
            "forUpdate": for_update or skip_locked,
            "skipLocked": skip_locked,
            "readCommitted": read_committed,
        }
        self._fields: Fields = {name: True for name, wanted in flags.items() if wanted}
        if keys_only:
            self._fields["length"] = 0
        self.has_more = True

    def batch(self) -> Batch:
        fields = self._fields | {"limit": min(self._left or 0, _ALL)}
        return Batch()._append_range("scan", self._table, self._keys, fields, _read_page)

    def accept(self, page: tuple[list[Row], bool]) -> list[Row]:
        rows, more = page
        if self._left is not None:
            self._left -= len(rows)
        if more:
            last = rows[-1][0]
            self._keys = self._keys.below(last) if self._reverse else self._keys.above(last)
        self.has_more = more and self._left != 0 and not self._keys.is_empty()
        return rows


def _unsigned(number: int, name: str) -> int:
    number = operator.index(number)
    if not 0 <= number <= _ALL:
        raise InvalidArgument(f"the {name} is {number}; give one from 0 to {_ALL}")
    return number


def _read_value(result: _wire.Reader) -> Any:
    return result.value if result.found else None


def _read_found(result: _wire.Reader) -> Any:
    return result.found


def _read_missing(result: _wire.Reader) -> Any:
    return not result.found


def _read_count(result: _wire.Reader) -> Any:
    return result.number


def _read_sum(result: _wire.Reader) -> Any:
    return result.number if result.found else None


def _read_page(result: _wire.Reader) -> tuple[list[Row], bool]:
    # Several times as fast as attributes, which are first looked for in the class.
    key, value = _ROW_FIELDS
    rows = [(row._get_by_field(key), row._get_by_field(value)) for row in result.rows]
    if result.more and not rows:
        raise ValueError("a scan was cut short without a row to go on from")
    return rows, result.more


_ROW_FIELDS = _wire.schema.Row.schema.fields["key"], _wire.schema.Row.schema.fields["value"]
