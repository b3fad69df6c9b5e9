"""Ordered tuple keys. cluster/client/include/regrow/tuple.hpp has the format."""

import re
from typing import Any, TypeAlias

from regrow.errors import InvalidArgument

Element: TypeAlias = int | str | bytes

_BYTES = 0x01
_STRING = 0x02
_ZERO = 0x14
_TERMINATED = re.compile(rb"(?:[^\x00\x01]++|\x01[\x01\x02])*+\x00")


def pack(*elements: Element) -> bytes:
    """The key of these elements. Keys sort element by element: bytes, then strings, then integers."""
    return b"".join(map(_pack_element, elements))


def unpack(key: bytes) -> tuple[Any, ...]:
    """The elements that `pack` made this key from."""
    if not isinstance(key, bytes):
        raise TypeError(f"a packed tuple is bytes, not {type(key).__name__}")
    elements = []
    at = 0
    while at < len(key):
        taken = _take_terminated(key, at) if key[at] in (_BYTES, _STRING) else _take_integer(key, at)
        if taken is None:
            raise InvalidArgument(f"the key {key[:80]!r} is not a packed tuple, from byte {at} on")
        element, at = taken
        elements.append(element)
    return tuple(elements)


def _pack_element(element: Element) -> bytes:
    if isinstance(element, str):
        # C++ does not check that a string is UTF-8, and its keys must come back as they were.
        return _pack_terminated(_STRING, element.encode(errors="surrogateescape"))
    if isinstance(element, bytes):
        return _pack_terminated(_BYTES, element)
    if isinstance(element, int) and not isinstance(element, bool):
        if not -(2**63) <= element < 2**63:
            raise InvalidArgument("an integer in a tuple has 64 bits and a sign; store a larger one as bytes")
        return _pack_integer(element)
    raise TypeError(f"a tuple key holds int, str and bytes, not {type(element).__name__}")


def _pack_terminated(tag: int, content: bytes) -> bytes:
    return b"%c%b\x00" % (tag, content.replace(b"\x01", b"\x01\x02").replace(b"\x00", b"\x01\x01"))


def _pack_integer(number: int) -> bytes:
    size = (number.bit_length() + 7) // 8
    if number < 0:
        return b"%c%b" % (_ZERO - size, (number + (1 << 8 * size) - 1).to_bytes(size))
    return b"%c%b" % (_ZERO + size, number.to_bytes(size))


def _take_terminated(key: bytes, at: int) -> tuple[Element, int] | None:
    match = _TERMINATED.match(key, at + 1)
    if match is None:
        return None
    content = match[0][:-1].replace(b"\x01\x01", b"\x00").replace(b"\x01\x02", b"\x01")
    return content if key[at] == _BYTES else content.decode(errors="surrogateescape"), match.end()


def _take_integer(key: bytes, at: int) -> tuple[Element, int] | None:
    size = abs(key[at] - _ZERO)
    end = at + 1 + size
    number = int.from_bytes(key[at + 1 : end])
    if key[at] < _ZERO:
        number -= (1 << 8 * size) - 1
    return (number, end) if -(2**63) <= number < 2**63 and _pack_integer(number) == key[at:end] else None
