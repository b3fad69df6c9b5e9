import asyncio
import contextlib
import pickle
import shutil
from concurrent.futures import ThreadPoolExecutor

import pytest

import regrow

from proxy import Proxy
from support import error_at_timeout, is_blocked, node_address, number, run_python, wait_until


@pytest.fixture
def client(db, proxy):
    db.table("t")["count"] = bytes(8)
    with regrow.connect(proxy.address) as client:
        yield client


class Payment:
    """What must happen once."""

    def __init__(self):
        self.attempts = 0

    def __call__(self, tx):
        self.attempts += 1
        return tx.table("t").add("count", 1)


def count(db):
    return number(db.table("t")["count"])


def test_a_commit_whose_answer_is_lost_is_not_repeated(db, client, proxy):
    proxy.lose_answer()
    pay = Payment()
    assert client.transact(pay) == 1
    assert (pay.attempts, count(db)) == (1, 1)
    assert proxy.kinds() == ["keepOpen", "commit", "settle"]


def test_a_commit_that_was_held_up_can_no_longer_happen(db, client, proxy):
    proxy.delay_request()
    with pytest.raises(regrow.TransactionLost), client.transaction() as tx:
        tx.commit(regrow.Batch().add("t", "count", 1))
    assert proxy.deliver_late()["error"]["code"] == "transactionLost"
    assert not db.settle(tx.receipt)
    assert count(db) == 0


def test_what_did_not_commit_is_run_again(db, client, proxy):
    proxy.delay_request()
    client.transact(lambda tx: tx.commit(regrow.Batch().add("t", "count", 1)))
    assert proxy.kinds() == ["commit", "settle", "commit"]
    assert "error" in proxy.deliver_late()
    assert count(db) == 1


def test_operations_outside_transactions_keep_their_results(db, client, proxy):
    table = client.table("t")
    for operation, result in [
        (lambda: table.add("count", 5), 5),
        (lambda: table.insert("new", "1"), True),
        (lambda: table.insert("new", "2"), False),
        (lambda: table.put("other", "3"), None),
        (lambda: table.get("other"), b"3"),
        (lambda: table.pop("new"), b"1"),
        (lambda: client.create_table("u").name, "u"),
        (lambda: client.drop_table("u"), None),
    ]:
        proxy.lose_answer()
        assert operation() == result
        assert proxy.sprung.is_set()
    assert count(db) == 5


def test_a_reader_has_nothing_to_settle(client, proxy):
    proxy.lose_answer()
    with pytest.raises(regrow.TransactionLost), client.transaction() as tx:
        tx.table("t").get("count")
    assert tx.receipt is None
    assert "settle" not in proxy.kinds()


def test_a_transaction_does_not_go_on_over_a_new_connection(db, client, proxy):
    tx = client.transaction()
    tx.table("t").add("count", 1)
    proxy.cut()
    with pytest.raises(regrow.TransactionLost):
        tx.table("t").add("count", 1)
    with pytest.raises(regrow.TransactionLost):
        tx.commit()
    assert count(client) == 0
    assert proxy.kinds() == ["keepOpen", "commit"]


def test_a_request_that_was_given_up_never_arrives(db, client, proxy):
    proxy.shut_out()
    with pytest.raises(regrow.Unavailable, match=proxy.address):
        client.execute(regrow.Batch().add("t", "count", 1), timeout=0.2)
    proxy.is_open = True
    assert count(client) == 0
    assert len(proxy.requests) == 1


def test_a_receipt_is_settled_later_by_another_process(db, client, proxy, cluster):
    proxy.lose_answer(then=proxy.shut_out)
    unknown = error_at_timeout(
        lambda seconds: client.transact(Payment(), timeout=seconds), regrow.CommitUnknown
    )
    receipt = pickle.loads(pickle.dumps(unknown)).receipt
    assert receipt in str(unknown)
    assert proxy.sprung.wait(60)
    program = "import sys, regrow; print(regrow.connect(sys.argv[1]).settle(sys.argv[2]))"
    assert run_python(program, cluster.path, receipt) == "True\n"
    assert count(db) == 1


def test_an_answer_that_never_comes_leaves_a_receipt(db, client, proxy):
    proxy.withhold_answer()
    unknown = error_at_timeout(
        lambda seconds: client.transact(Payment(), timeout=seconds), regrow.CommitUnknown
    )
    assert proxy.sprung.wait(60)
    assert client.settle(unknown.receipt)
    assert count(db) == 1


def test_a_damaged_receipt_decides_nothing(db):
    with db.transaction() as tx:
        tx.table("t")["a"] = ""
    assert db.settle(tx.receipt)
    flipped = "10"[tx.receipt[0] == "1"] + tx.receipt[1:]
    for damaged in ("", "no receipt", tx.receipt[:-2], flipped):
        with pytest.raises(regrow.InvalidArgument):
            db.settle(damaged)


def test_asyncio_settles_each_of_many_commits_in_flight(db, proxy):
    db.table("t").update({(i,): bytes(8) for i in range(50)})

    async def main():
        async with regrow.asyncio.connect(proxy.address) as client:
            proxy.lose_answer()
            return await asyncio.gather(*(client.table("t").add((i,), 1) for i in range(50)))

    assert asyncio.run(main()) == [1] * 50
    assert "settle" in proxy.kinds()
    assert [number(value) for value in db.table("t").values()] == [1] * 50


@pytest.mark.parametrize("fault", ["restart", "takeover", "takeover without the commit"])
def test_a_commit_is_settled_across(fault, regrow_cluster, regrow_db):
    regrow_db.create_table("t")["count"] = bytes(8)
    is_lost = fault == "takeover without the commit"
    if is_lost:
        regrow_cluster.run("set", "node.durability=local")
        regrow_db.execute(regrow.Batch().put("t", "archived", ""), durability="remote")
        regrow_cluster.kill("archiver")
    pay = Payment()
    with (
        Proxy(node_address(regrow_cluster)) as proxy,
        regrow.connect(proxy.address, timeout=60, durability="local" if is_lost else "remote") as client,
        ThreadPoolExecutor() as threads,
    ):
        proxy.lose_answer(then=regrow_cluster.kill)
        paid = threads.submit(client.transact, pay)
        assert proxy.sprung.wait(60)
        if fault == "restart":
            regrow_cluster.run("up")
        else:
            shutil.rmtree(regrow_cluster.path / "log")
            regrow_cluster.run("up", "--takeover")
        assert paid.result() == 1
    assert (pay.attempts, count(regrow_db)) == (2 if is_lost else 1, 1)


def test_transact_outlasts_a_node_that_is_stopped_and_started(regrow_cluster):
    with regrow.connect(timeout=60, connect_timeout=60) as db, ThreadPoolExecutor() as threads:
        db.create_table("t")["count"] = bytes(8)
        pay = Payment()
        with db.transaction() as holder:
            holder.table("t").get("count")
            paid = threads.submit(db.transact, pay)
            wait_until(lambda: is_blocked(regrow_cluster))
            # The node answers the payment that waits with `unavailable`.
            regrow_cluster.run("down")
            holder.rollback()
        regrow_cluster.run("up")
        assert paid.result() == 1
        assert pay.attempts > 1
        assert count(db) == 1


def is_served(db):
    with contextlib.suppress(regrow.Unavailable):
        return bool(db.list_tables())


def test_a_node_that_went_away_in_the_middle_is_awaited_past_the_connect_timeout(db, proxy):
    db.table("t")["count"] = bytes(8)
    attempts = []

    def pay(tx):
        attempts.append(tx)
        proxy.is_open = len(attempts) != 2
        tx.table("t").add("count", 1)
        if len(attempts) == 1:
            proxy.cut()
            tx.table("t").get("count")

    with regrow.connect(proxy.address, timeout=60, connect_timeout=0.5) as client:
        wait_until(lambda: is_served(client))
        client.transact(pay)
    with pytest.raises(regrow.Unavailable):
        attempts[1].commit()
    assert count(db) == 1


def test_a_remote_commit_is_unknown_while_the_archiver_is_away(regrow_cluster, regrow_db):
    # Under the default, backupd would stand in.
    regrow_cluster.run("set", "node.durability=local")
    regrow_db.create_table("t")["count"] = bytes(8)
    regrow_cluster.kill("archiver")
    unknown = error_at_timeout(
        lambda seconds: regrow_db.transact(Payment(), timeout=seconds, durability="remote"),
        regrow.CommitUnknown,
    )
    with pytest.raises(regrow.Timeout):
        regrow_db.settle(unknown.receipt, timeout=0.25)
    regrow_cluster.run("up")
    assert regrow_db.settle(unknown.receipt)
    assert count(regrow_db) == 1
