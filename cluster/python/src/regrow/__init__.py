"""The client of Regrow, a transactional, ordered key-value server.

    with regrow.connect("db") as db, db.transaction() as tx:
        tx.table("fruit")[b"apple"] = b"red"

`regrow.asyncio` has the same for asyncio, and `regrow.testing` has throw-away clusters.
"""

from regrow import asyncio as asyncio
from regrow._batch import Batch
from regrow._blocking import Database, Table, Transaction, connect
from regrow._keys import Key, Value
from regrow._plans import Durability
from regrow._tuples import pack, unpack
from regrow.errors import (
    AlreadyExists,
    Busy,
    CommitUnknown,
    ConditionFailed,
    Deadlock,
    Denied,
    Error,
    InvalidArgument,
    NoSpace,
    StorageError,
    Timeout,
    TooLarge,
    TransactionLost,
    Unavailable,
    UnknownTable,
    WrongIdentity,
)

__all__ = [
    "AlreadyExists",
    "Batch",
    "Busy",
    "CommitUnknown",
    "ConditionFailed",
    "Database",
    "Deadlock",
    "Denied",
    "Durability",
    "Error",
    "InvalidArgument",
    "Key",
    "NoSpace",
    "StorageError",
    "Table",
    "Timeout",
    "TooLarge",
    "Transaction",
    "TransactionLost",
    "Unavailable",
    "UnknownTable",
    "Value",
    "WrongIdentity",
    "connect",
    "pack",
    "unpack",
]
