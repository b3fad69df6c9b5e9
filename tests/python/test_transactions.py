import asyncio
import contextlib
import json
import math
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import regrow

from support import PROMPTLY, error_at_timeout, is_blocked, number, open_transactions, wait_until


def test_a_block_commits_or_rolls_back(db):
    with db.transaction() as tx:
        tx.table("t")["kept"] = ""
    with pytest.raises(ZeroDivisionError), db.transaction() as failed:
        failed.table("t")["raised"] = str(len(failed.table("t")))
        raise ZeroDivisionError
    with db.transaction() as undone:
        undone.table("t")["undone"] = ""
        undone.rollback()
    assert list(db.table("t")) == [b"kept"]
    for over, how in [(tx, "committed"), (undone, "rolled back")]:
        with pytest.raises(regrow.InvalidArgument, match=how):
            over.table("t").get("kept")


def test_a_transaction_goes_on_after_a_refusal(db):
    with db.transaction() as tx:
        for key in "ab":
            with pytest.raises(regrow.UnknownTable):
                tx.table("none")[key] = ""
            tx.table("t")[key] = ""
    assert list(db.table("t")) == [b"a", b"b"]


def test_a_refused_commit_rolls_back(db):
    tx = db.transaction()
    tx.table("t")["a"] = ""
    with pytest.raises(regrow.UnknownTable):
        tx.commit(regrow.Batch().put("none", "a", ""))
    with pytest.raises(regrow.UnknownTable):
        tx.commit()
    assert not db.table("t")


def test_an_ignored_error_is_raised_again_by_the_commit(db):
    with pytest.raises(regrow.ConditionFailed), db.transaction() as tx:
        tx.table("t")["a"] = ""
        with contextlib.suppress(regrow.ConditionFailed):
            tx.execute(regrow.Batch().delete("t", "none", required=True))
    assert not db.table("t")


def test_a_wait_for_a_lock_times_out(db):
    with db.transaction() as holder:
        holder.table("t").get("a", for_update=True)
        error_at_timeout(
            lambda seconds: db.transaction(timeout=seconds).table("t").get("a"), regrow.Timeout, "lock"
        )


def test_a_scan_keeps_its_locks_unless_it_is_read_committed(db):
    db.table("t")["a"] = ""
    with db.transaction() as tx:
        assert list(tx.table("t").scan(read_committed=True)) == [(b"a", b"")]
        db.table("t")["b"] = ""
        assert len(tx.table("t")) == 2
        put = regrow.Batch().put("t", "c", "")
        error_at_timeout(lambda seconds: db.execute(put, timeout=seconds), regrow.Timeout, "lock")


def test_skip_locked_passes_over_the_rows_of_others(db):
    db.table("t").update(dict.fromkeys("abcd", ""))
    with db.transaction() as first, db.transaction() as second:
        assert [key for key, _ in first.table("t").scan("b", limit=1, skip_locked=True)] == [b"b"]
        assert [key for key, _ in second.table("t").scan(skip_locked=True)] == [b"a", b"c", b"d"]
        assert [key for key, _ in first.table("t").scan(skip_locked=True)] == [b"b"]


@pytest.mark.parametrize("ignores_the_error", [False, True])
def test_transact_runs_a_deadlock_victim_again(db, ignores_the_error):
    db.table("t").update(a=bytes(8), b=bytes(8))
    both_hold_one = threading.Barrier(2, timeout=60)
    attempts = []

    def move(first, second):
        def body(tx):
            attempts.append(first)
            tx.table("t").add(first, 1)
            if attempts.count(first) == 1:
                both_hold_one.wait()
            with contextlib.suppress(*[regrow.Deadlock] * ignores_the_error):
                tx.table("t").add(second, 1)
            return first

        return db.transact(body)

    with ThreadPoolExecutor() as threads:
        assert list(threads.map(move, "ab", "ba")) == ["a", "b"]
    assert len(attempts) >= 3
    assert [number(value) for value in db.table("t").values()] == [2, 2]


def test_transact_repeats_nothing_else(db):
    attempts = []

    def fails_elsewhere(tx):
        attempts.append(1)
        tx.commit(regrow.Batch().put("t", "a", ""))
        raise regrow.Deadlock("of another transaction")

    with pytest.raises(regrow.Deadlock):
        db.transact(fails_elsewhere)
    with pytest.raises(regrow.UnknownTable):
        db.transact(lambda tx: (attempts.append(2), tx.table("none").get("a")))
    assert attempts == [1, 2]


def test_transact_gives_up_at_its_timeout(db, proxy):
    def body(tx):
        tx.table("t")["a"] = ""
        proxy.lose_answer(lambda request: request.which() == "batch")
        tx.table("t")["b"] = ""

    with regrow.connect(proxy.address) as client, pytest.raises(regrow.Error) as caught:
        client.transact(body, timeout=1)
    assert caught.type in (regrow.TransactionLost, regrow.Timeout, regrow.Unavailable)
    assert not db.table("t")


def test_transact_refuses_a_coroutine(db):
    class Awaitable:
        def __await__(self):
            yield

    with pytest.raises(TypeError, match="asyncio"):
        db.transact(lambda tx: Awaitable())


def test_a_killed_transaction_is_lost(db, cluster):
    tx = db.transaction()
    tx.table("t")["a"] = ""
    (listed,) = json.loads(cluster.run("txn", "list", "--json"))
    cluster.run("txn", "kill", str(listed["id"]))
    with pytest.raises(regrow.TransactionLost):
        tx.commit()
    db.table("t")["b"] = ""
    assert list(db.table("t")) == [b"b"]


def test_a_forgotten_transaction_is_rolled_back(db, cluster):
    db.transaction().table("t")["a"] = ""
    wait_until(lambda: open_transactions(cluster) == 0, PROMPTLY)
    assert not db.table("t")


def test_closing_ends_transactions_waits_and_threads(db, cluster):
    threads_before = set(threading.enumerate())
    client = regrow.connect(cluster.path, timeout=math.inf)
    idle = client.transaction()
    idle.table("t")["a"] = ""
    with db.transaction() as holder, ThreadPoolExecutor() as threads:
        holder.table("t")["b"] = ""
        waiting = threads.submit(client.table("t").get, "b")
        wait_until(lambda: is_blocked(cluster))
        client.close()
        assert isinstance(waiting.exception(PROMPTLY), regrow.InvalidArgument)
        wait_until(lambda: open_transactions(cluster) == 1, PROMPTLY)
    for use in (idle.commit, client.list_tables, client.transaction):
        with pytest.raises(regrow.InvalidArgument, match="closed"):
            use()
    wait_until(lambda: set(threading.enumerate()) <= threads_before)


def test_threads_share_a_database(db):
    db.table("t")["count"] = "0"

    def increment(tx):
        # Two readers that go on to write deadlock.
        tx.table("t")["count"] = str(int(tx.table("t")["count"]) + 1)

    with ThreadPoolExecutor(16) as threads:
        list(threads.map(db.transact, [increment] * 200))
    assert db.table("t")["count"] == b"200"


def test_threads_share_a_transaction(db):
    with db.transaction() as tx, ThreadPoolExecutor(8) as threads:
        tx.table("t")["count"] = bytes(8)
        sums = threads.map(lambda _: tx.table("t").add("count", 1), range(200))
        assert sorted(sums) == list(range(1, 201))
    assert number(db.table("t")["count"]) == 200


def test_options_reach_the_node(db, proxy):
    with regrow.connect(proxy.address, durability="remote", timeout=math.inf) as client:
        client.table("t")["a"] = ""
        client.execute(regrow.Batch().put("t", "b", ""), durability="local", timeout=1000)
    first, second = proxy.requests
    assert (first["batch"]["durability"], first["timeoutMs"]) == ("remote", 0)
    assert second["batch"]["durability"] == "local"
    assert 900_000 < second["timeoutMs"] <= 1_000_000


def test_idle_transactions_outlive_the_limit_on_silence(db, cluster):
    async def main():
        async with regrow.asyncio.connect(cluster.path) as client, client.transaction() as other:
            await other.table("t").put("asyncio", "")
            # Time itself is what is tested: the node gives up after 10 s.
            await asyncio.sleep(11.5)

    with db.transaction() as tx:
        tx.table("t")["blocking"] = ""
        asyncio.run(main())
    assert list(db.table("t")) == [b"asyncio", b"blocking"]
