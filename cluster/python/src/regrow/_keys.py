"""Keys, values, names and ranges as the node takes them. The limits are those of common/base/limits.hpp."""

import re
from typing import NamedTuple, Self, TypeAlias

from regrow._tuples import Element, pack
from regrow.errors import InvalidArgument, TooLarge

Value: TypeAlias = bytes | bytearray | memoryview | str
Key: TypeAlias = Value | tuple[Element, ...]

MAX_KEY_BYTES = 1024
MAX_VALUE_BYTES = 16 << 20
MAX_NAME_BYTES = 128

_NAME = re.compile("[^\x00-\x1f\x7f\ud800-\udfff]+")


def key_bytes(key: Key, most: int = MAX_KEY_BYTES) -> bytes:
    if type(key) is not bytes:
        key = pack(*key) if isinstance(key, tuple) else _to_bytes(key, "a key is bytes, str or a tuple")
    if len(key) > most:
        raise TooLarge(f"a key has {len(key)} bytes, and the limit is {MAX_KEY_BYTES}; use a shorter key")
    return key


def value_bytes(value: Value) -> bytes:
    if type(value) is not bytes:
        value = _to_bytes(value, "a value is bytes or str")
    if len(value) > MAX_VALUE_BYTES:
        raise TooLarge(f"a value has {len(value)} bytes, and the limit is 16 MiB; split it over keys")
    return value


def _to_bytes(given: Value, rule: str) -> bytes:
    if isinstance(given, str):
        return given.encode()
    if isinstance(given, bytes | bytearray | memoryview):
        return memoryview(given).tobytes()
    raise TypeError(f"{rule}, not {type(given).__name__}")


def checked_name(name: str, of: str = "table") -> str:
    if not isinstance(name, str):
        raise TypeError(f"a {of}'s name is a str, not {type(name).__name__}")
    if not _NAME.fullmatch(name) or len(name.encode()) > MAX_NAME_BYTES:
        raise InvalidArgument(
            f"{name[:200]!r} is not a {of} name; use 1 to {MAX_NAME_BYTES} bytes without control characters"
        )
    return name


class KeyRange(NamedTuple):
    """The keys with `start` <= key < `stop`. `stop` is never below `start`, and None is the table's end."""

    start: bytes
    stop: bytes | None

    @classmethod
    def of(cls, start: Key | None, stop: Key | None, prefix: Key | None) -> Self:
        first = b"" if start is None else key_bytes(start)
        # One byte more lets a range end just past the longest key.
        end = None if stop is None else key_bytes(stop, MAX_KEY_BYTES + 1)
        if prefix is not None:
            prefix = key_bytes(prefix)
            first = max(first, prefix)
            end = min((key for key in (end, _past_prefix(prefix)) if key is not None), default=None)
        return cls(first, None if end is None else max(first, end))

    def is_empty(self) -> bool:
        return self.start == self.stop

    def above(self, key: bytes) -> "KeyRange":
        # A key of the greatest length cannot take another byte: the node would refuse that as a range's
        # start.
        start = key + b"\x00" if len(key) < MAX_KEY_BYTES else _past_prefix(key)
        if start is None or (self.stop is not None and start >= self.stop):
            return KeyRange(key, key)
        return KeyRange(start, self.stop)

    def below(self, key: bytes) -> "KeyRange":
        return KeyRange(self.start, key)


def _past_prefix(prefix: bytes) -> bytes | None:
    """The least key above all that begin with `prefix`."""
    stem = prefix.rstrip(b"\xff")
    return b"%b%c" % (stem[:-1], stem[-1] + 1) if stem else None
