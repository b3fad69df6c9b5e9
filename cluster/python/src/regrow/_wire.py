"""The messages of schemas/client.capnp, which is loaded as it is."""

import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import capnp  # type: ignore[import-untyped]

from regrow import errors

# pycapnp makes the messages' classes at run time, so they have no static types.
Builder: TypeAlias = Any
Reader: TypeAlias = Any

MAX_MESSAGE_BYTES = 64 << 20
# What reading a reply raises, if it is damaged or of another kind than was asked for.
MALFORMED = (capnp.KjException, AttributeError, ValueError)

# A parser of its own keeps Regrow's schemas apart from the application's schemas.
schema = capnp.SchemaParser().load(
    str(Path(__file__).with_name("schemas") / "client.capnp"), imports=[str(Path(capnp.__file__).parents[1])]
)

_ERRORS: dict[str, type[errors.Error]] = {
    "invalidArgument": errors.InvalidArgument,
    "tooLarge": errors.TooLarge,
    "alreadyExists": errors.AlreadyExists,
    "unknownTable": errors.UnknownTable,
    "conditionFailed": errors.ConditionFailed,
    "deadlock": errors.Deadlock,
    "timeout": errors.Timeout,
    "transactionLost": errors.TransactionLost,
    "unavailable": errors.Unavailable,
    "busy": errors.Busy,
    "logFull": errors.NoSpace,
    "noSpace": errors.NoSpace,
    "io": errors.StorageError,
    "corrupt": errors.StorageError,
    "gap": errors.StorageError,
    "wrongIdentity": errors.WrongIdentity,
    "denied": errors.Denied,
}


class Identity(NamedTuple):
    """Who a node says it is."""

    database: int
    epoch: int
    home: bytes = b""  # The folder of the node's settings file, if it has one.
    serves: bool = True  # False for a standby, and for a node that is handing its database to a standby.
    has_lease: bool = False


def new_request(content_bytes: int = 0, **fields: object) -> Builder:
    request = schema.Request.new_message(num_first_segment_words=32 + content_bytes // 8)
    for name, value in fields.items():
        setattr(request, name, value)
    return request


def replies_in(frame: bytes) -> Iterator[Reader]:
    replies: Iterator[Reader] = schema.Reply.read_multiple_bytes(
        frame, traversal_limit_in_words=MAX_MESSAGE_BYTES // 8, nesting_limit=16
    )
    return replies


def read_error(reply: Reader, receipt: str | None) -> errors.Error:
    error = reply.error
    # A later release may have more codes.
    code = _CODES.get(error.code.raw, "")
    message = error.message
    if code == "commitUnknown":
        return errors.Timeout(message) if receipt is None else unknown_commit(message, receipt)
    if code == "unknownTable":
        message += ", and Database.create_table makes one"
    return _ERRORS.get(code, errors.Error)(message)


def read_identity(reply: Reader) -> Identity:
    status = reply.status
    serves = not (reply.notServing or status.isStandby)
    has_lease = status.lease.state == "held"
    return Identity(status.identity.database, status.identity.epoch, status.home, serves, has_lease)


def make_receipt(ticket: bytes, request_id: int, timeout_ms: int) -> str:
    body = ticket + struct.pack("<QI", request_id, timeout_ms)
    return (body + struct.pack("<I", zlib.crc32(body))).hex()


def unknown_commit(cause: object, receipt: str) -> errors.CommitUnknown:
    return errors.CommitUnknown(f"{cause}; Database.settle({receipt!r}) tells whether it committed", receipt)


_CODES: dict[int, str] = {
    number: name
    for name, number in schema.Reply.schema.fields["error"].schema.fields["code"].schema.enumerants.items()
}
