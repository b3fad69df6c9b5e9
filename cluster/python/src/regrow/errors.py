"""The exceptions, by cause. Of a commit, each but CommitUnknown means that it did not happen."""

from typing import Self


class Error(Exception):
    """The base of all of Regrow's exceptions."""


class InvalidArgument(Error, ValueError):
    """An argument or a setting is wrong, or the transaction or the database is no longer open."""


class TooLarge(InvalidArgument):
    """A key, a value, a batch or its answer is past its limit."""


class UnknownTable(Error):
    """There is no table of that name."""


class AlreadyExists(Error):
    """There is a table of that name."""


class ConditionFailed(Error):
    """An operation that was `required` did not find what it required. The transaction is rolled back."""


class Deadlock(Error):
    """The transaction was rolled back to break a deadlock. It may be run again."""


class TransactionLost(Error):
    """The transaction was rolled back, as when its connection broke. It may be run again."""


class Timeout(Error):
    """The deadline passed. The transaction is rolled back."""


class Unavailable(Error):
    """The node cannot be reached, or cannot serve this yet."""


class Busy(Error):
    """The node has its limit of connections, transactions or queued requests. Try again later."""


class NoSpace(Error):
    """The log or a disk is full. Reads go on."""


class StorageError(Error):
    """Data or log that is needed is damaged, missing or unreadable."""


class Denied(Error):
    """The caller's key is missing, or is not allowed to do this."""


class WrongIdentity(Error):
    """The node serves another database than the one meant."""


class CommitUnknown(Error):
    """The commit may or may not have happened. `Database.settle(receipt)` tells which, in any process."""

    def __init__(self, message: str, receipt: str) -> None:
        super().__init__(message)
        self.receipt = receipt

    def __reduce__(self) -> tuple[type[Self], tuple[str, str], dict[str, object]]:
        return type(self), (self.args[0], self.receipt), self.__dict__
