"""Forks, signals and exits."""

import collections
import contextlib
import multiprocessing
import signal
import sys
import threading
from pathlib import Path

import pytest

import regrow

from support import (
    PROMPTLY,
    finish,
    is_blocked,
    number,
    open_transactions,
    run_python,
    start_python,
    wait_until,
)


def test_a_child_of_a_fork_leaves_its_parents_transaction_alone(db, cluster):
    program = """
        import os, sys, regrow
        db = regrow.connect(sys.argv[1])
        with db, db.transaction() as tx:
            tx.table("t")["before"] = ""
            if os.fork() == 0:
                db.table("t")["child"] = ""
                for use in (lambda: tx.table("t").put("wrong", ""), tx.commit):
                    try:
                        use()
                    except regrow.InvalidArgument as error:
                        print("forked" in str(error))
                sys.exit()  # Through both blocks, and all of the interpreter's shutdown.
            print(os.wait()[1])
            tx.table("t")["after"] = ""
    """
    assert run_python(program, cluster.path).split() == ["True", "True", "0"]
    assert list(db.table("t")) == [b"after", b"before", b"child"]


def test_a_child_of_a_fork_leaves_its_parents_event_loop_alone(db, cluster):
    program = """
        import asyncio, multiprocessing, sys, regrow
        db = regrow.asyncio.connect(sys.argv[1])

        async def in_child():
            async with db:
                await db.table("t").put("child", "")

        async def main():
            async with db.transaction() as tx:
                await tx.table("t").put("before", "")
                child = multiprocessing.get_context("fork").Process(target=lambda: asyncio.run(in_child()))
                child.start()
                child.join()
                await tx.table("t").put("after", "")
            print(child.exitcode)

        asyncio.run(main())
    """
    assert run_python(program, cluster.path) == "0\n"
    assert list(db.table("t")) == [b"after", b"before", b"child"]


def test_forks_amid_busy_threads(db):
    table = db.table("t")
    table["count"] = bytes(8)
    stop = threading.Event()
    added = []

    def add_until_stopped():
        while not stop.is_set():
            added.append(table.add("count", 1))

    threads = [threading.Thread(target=add_until_stopped) for _ in range(3)]
    children = [
        multiprocessing.get_context("fork").Process(target=table.add, args=("count", 1)) for _ in range(20)
    ]
    try:
        for each in threads + children:
            each.start()
        wait_until(lambda: all(child.exitcode is not None for child in children))
    finally:
        stop.set()
        for child in children:
            child.kill()
        for thread in threads:
            thread.join()
    assert [child.exitcode for child in children] == [0] * 20
    assert number(table["count"]) == len(added) + 20


def test_a_child_does_not_keep_a_dead_parents_locks(db, cluster):
    program = """
        import os, sys, regrow
        tx = regrow.connect(sys.argv[1]).transaction()
        tx.table("t")["a"] = ""
        if os.fork() == 0:
            print("forked")
        sys.stdin.read()
    """
    with start_python(program, cluster.path) as parent:
        assert parent.stdout.readline() == "forked\n"
        assert open_transactions(cluster) == 1
        parent.kill()
        wait_until(lambda: open_transactions(cluster) == 0, PROMPTLY)


def test_a_program_exits_with_all_left_open(db, cluster):
    program = """
        import asyncio, sys, threading, regrow
        db = regrow.connect(sys.argv[1])
        tx = db.transaction()
        tx.table("t")["a"] = ""
        threading.Thread(target=db.table("t").get, args=["a"], daemon=True).start()
        other = regrow.asyncio.connect(sys.argv[1]).transaction()
        asyncio.run(other.table("t").put("b", ""))
    """
    run_python(program, cluster.path)
    assert not db.table("t")


@pytest.mark.parametrize(
    "work",
    [
        """
        def work():
            with regrow.connect(sys.argv[1]).transaction() as tx:
                tx.table("t")["mine"] = ""
                tx.table("t")["held"] = ""
        """,
        """
        async def main():
            async with regrow.asyncio.connect(sys.argv[1]) as db, db.transaction() as tx:
                await tx.table("t").put("mine", "")
                await tx.table("t").put("held", "")
        def work():
            asyncio.run(main())
        """,
    ],
    ids=["blocking", "asyncio"],
)
def test_ctrl_c_ends_a_wait_and_frees_its_locks(db, cluster, work):
    program = f"""
        import asyncio, signal, sys, regrow
        signal.signal(signal.SIGINT, signal.default_int_handler)
        {work}
        try:
            work()
        except KeyboardInterrupt:
            print("interrupted")
            sys.stdin.read()
    """
    with db.transaction() as holder:
        holder.table("t")["held"] = "holder"
        with start_python(program, cluster.path) as process:
            wait_until(lambda: is_blocked(cluster))
            process.send_signal(signal.SIGINT)
            assert process.stdout.readline() == "interrupted\n"
            assert db.execute(regrow.Batch().get("t", "mine"), timeout=PROMPTLY) == [None]
            finish(process)


@contextlib.contextmanager
def interrupted_at(place):
    """Raises KeyboardInterrupt at one place in the client, of those where Python takes a signal: as a
    function begins, and as a built-in one returns. Gives the places that were passed.
    """
    package = str(Path(regrow.__file__).parent)
    visits = collections.Counter()
    passed = []

    def profile(frame, event, _):
        code = frame.f_code
        if (
            event in ("call", "c_return")
            and code.co_filename.startswith(package)
            and code.co_name != "__del__"
        ):
            spot = code.co_qualname, frame.f_lasti, event
            visits[spot] += 1
            # The first three are the two operations and the commit.
            if visits[spot] <= 3:
                passed.append((spot, visits[spot]))
                if passed[-1] == place:
                    raise KeyboardInterrupt

    sys.setprofile(profile)
    try:
        yield passed
    finally:
        sys.setprofile(None)


def test_an_interrupt_at_any_point_leaves_all_or_nothing_and_harms_no_other(db, cluster):
    def write(tx, i):
        with tx:
            tx.table("t")[i, "a"] = ""
            tx.table("t")[i, "b"] = ""

    db.create_table("u")
    with db.transaction() as bystander:
        bystander.table("u")["kept"] = ""
        with interrupted_at(None) as places:
            write(db.transaction(), -1)

        committed = {(-1, "a"), (-1, "b")}
        outcomes = collections.Counter()
        for i, place in enumerate(places):
            tx = db.transaction()
            try:
                with interrupted_at(place):
                    write(tx, i)
                outcome = "done"
            except KeyboardInterrupt:
                outcome = "not sent" if tx.receipt is None else db.settle(tx.receipt)
            outcomes[outcome] += 1
            if outcome in ("done", True):
                committed |= {(i, "a"), (i, "b")}
        del tx
    assert outcomes["not sent"] > 100
    assert outcomes[True] > 3
    assert {regrow.unpack(key) for key in db.table("t")} == committed
    assert "kept" in db.table("u")
