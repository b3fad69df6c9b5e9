"""Transactions that read and append to lists, and their history in the format of the checker adya.

Every element is appended once. So a read of a list shows the order of all its appends, from which the checker
works out how the transactions depend on each other.
"""

import itertools
import json
import random
import threading
from typing import Any

import regrow

TABLE = "lists"
HOT_KEYS = 6
# The hot keys move on by one after this many appends, so that the lists stay short.
APPENDS_PER_KEY = 24

Step = list[Any]  # ["append", KEY, ELEMENT], or ["r", KEY, the list that was read].
Event = dict[str, Any]


class History:
    """What the clients asked and were told. All threads share it.

    A client records "invoke" before it sends anything, and the outcome after it has the answer. So if one
    transaction's outcome comes before another's "invoke" here, that is their order in real time too.
    """

    def __init__(self) -> None:
        self.events: list[Event] = []
        self._lock = threading.Lock()
        self._processes = itertools.count()
        self._elements = 0

    def record(self, kind: str, process: int | str, steps: list[Step], **notes: str) -> None:
        with self._lock:
            self.events.append({"type": kind, "process": process, "value": steps, **notes})

    def new_process(self) -> int:
        with self._lock:
            return next(self._processes)

    def draw(self, chance: random.Random, *, writes: bool) -> list[Step]:
        """A transaction on distinct hot keys. It may read a key and then append to it."""
        steps: list[Step] = []
        with self._lock:
            for key in chance.sample(self.used_keys()[-HOT_KEYS:], chance.randint(1, 3)):
                appends = writes and chance.random() < 0.6
                if not appends or chance.random() < 0.2:
                    steps.append(["r", key, None])
                if appends:
                    self._elements += 1
                    steps.append(["append", key, self._elements])
        return steps

    def used_keys(self) -> range:
        return range(self._elements // APPENDS_PER_KEY + HOT_KEYS)


class Client:
    """Runs one transaction at a time, and never tries one again. One thread uses it."""

    def __init__(self, name: str, database: regrow.Database, history: History) -> None:
        self.name = name
        self.commits = 0
        self._database = database
        self._history = history
        self._process = history.new_process()

    def run(self, steps: list[Step]) -> list[Step] | None:
        """Returns the steps with what they read, if the transaction is known to have committed."""
        self._history.record("invoke", self._process, steps, client=self.name)
        try:
            with self._database.transaction() as transaction:
                done = [perform(transaction.table(TABLE), step) for step in steps]
        except regrow.CommitUnknown:
            self._history.record("info", self._process, steps, client=self.name)
            # To the checker, a process whose outcome is unknown is busy for ever.
            self._process = self._history.new_process()
            return None
        except regrow.Error as error:
            self._history.record("fail", self._process, steps, client=self.name, error=type(error).__name__)
            return None
        self._history.record("ok", self._process, done, client=self.name)
        self.commits += 1
        return done


def perform(table: regrow.Table, step: Step) -> Step:
    action, key, element = step
    elements = json.loads(table.get(str(key), b"[]", for_update=action == "append"))
    if action == "r":
        return ["r", key, elements]
    table[str(key)] = json.dumps([*elements, element])
    return step
