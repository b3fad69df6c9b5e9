"""Addresses of nodes, and CURVE keys."""

import ipaddress
import os
import re
from typing import NamedTuple

from regrow.errors import Denied, InvalidArgument

_MAX_ADDRESSES = 16
_ADDRESS = re.compile(r"tcp://(?:([^@]*)@)?(\[[0-9A-Fa-f:.]+\]|[A-Za-z0-9._-]+|\*):([0-9]{1,5})")
_SOCKET = re.compile(r"ipc://(/[^\x00-\x1f]*[^\x00-\x1f/])")
_MAX_SOCKET_PATH_BYTES = 107
_HOST_ALIASES = {"localhost": "127.0.0.1", "*": "0.0.0.0"}


class Address(NamedTuple):
    """Where a node listens: a host and a port, or else a Unix socket."""

    host: str
    port: int
    key: bytes | None  # The node's public key.
    path: str = ""  # A Unix socket's path. The other fields are then empty.

    def __str__(self) -> str:
        return f"ipc://{self.path}" if self.path else f"tcp://{self.host}:{self.port}"

    def is_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host.strip("[]")).is_loopback
        except ValueError:
            return bool(self.path)

    def require_safe(self, has_key: bool) -> None:
        if self.path and _is_of_another_user(self.path):
            raise Denied(
                f"{self} belongs to another user; run this as that user, or give the cluster a tcp:// address"
            )
        if self.key is not None and not has_key:
            raise Denied(f"{self} needs a key, and none is given; pass key_file, or set client.key_file")
        if self.key is None and not self.is_loopback():
            raise InvalidArgument(
                f"will not connect to {self} in plain text; "
                f"give the node's public key, as tcp://KEY@{self.host}:{self.port}"
            )


def _is_of_another_user(path: str) -> bool:
    """As in common/wire/local_socket.cpp: the owner of a socket's folder could pose as the node."""
    try:
        owner = os.stat(os.path.dirname(path)).st_uid
        if os.geteuid() != 0 and owner not in (0, os.geteuid()):
            return True
        os.stat(path)
    except OSError as error:
        return isinstance(error, PermissionError)
    return not os.access(path, os.W_OK)


def parse_key(text: str) -> bytes | None:
    return bytes.fromhex(text) if re.fullmatch("[0-9A-Fa-f]{64}", text) else None


def parse_addresses(text: str) -> tuple[Address, ...]:
    """The distinct addresses in a list with commas between them."""
    addresses = tuple(dict.fromkeys(_parse_address(each.strip()) for each in text.split(",")))
    if len(addresses) > _MAX_ADDRESSES:
        raise InvalidArgument(f"a client takes at most {_MAX_ADDRESSES} addresses; name fewer")
    return addresses


def _parse_address(text: str) -> Address:
    if text.startswith("ipc://"):
        socket = _SOCKET.fullmatch(text)
        if socket is None or len(os.fsencode(socket[1])) > _MAX_SOCKET_PATH_BYTES:
            raise InvalidArgument(
                f"{text[:200]!r} cannot be a Unix socket; write an absolute path of up to "
                f"{_MAX_SOCKET_PATH_BYTES} bytes, as in ipc:///var/lib/regrow/run/node.sock"
            )
        return Address("", 0, None, socket[1])
    # The text in the key's place is left out of the messages, since it may be a secret key in the wrong
    # place.
    match = _ADDRESS.fullmatch(text)
    if match is None or not 0 < int(match[3]) < 65536:
        shown = re.sub("[^/]*@", "KEY@", text)[:200]
        raise InvalidArgument(
            f"{shown!r} is not an address; write tcp://HOST:PORT, such as tcp://127.0.0.1:7400"
        )
    key = None
    if match[1] is not None and (key := parse_key(match[1])) is None:
        raise InvalidArgument(
            "a public key has 64 digits from 0 to f; `regrow key public FILE` prints that of a key file"
        )
    return Address(_HOST_ALIASES.get(match[2], match[2]), int(match[3]), key)
