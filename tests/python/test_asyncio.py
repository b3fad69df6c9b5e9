import asyncio
import functools
import random
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import regrow

from support import PROMPTLY, is_blocked, number, open_transactions, until


def in_loop(test):
    @functools.wraps(test)
    def run(**fixtures):
        complaints = []

        async def main():
            asyncio.get_running_loop().set_exception_handler(lambda _, context: complaints.append(context))
            await test(**fixtures)

        asyncio.run(main())
        assert complaints == []

    return run


@pytest.fixture
def client(db, cluster):
    client = regrow.asyncio.connect(cluster.path)
    yield client
    asyncio.run(client.close())


@in_loop
async def test_every_operation(client, db):
    table = await client.create_table("u")
    await table.put("a", bytes(8))
    await table.update({"b": "xy"}, c="")
    assert (await table.insert("d", ""), await table.insert("d", "")) == (True, False)
    assert await table.add("a", 3) == 3
    await table.patch("b", 1, "Y")
    assert (await table["b"], await table.get("b", offset=1), await table.get("z", 1)) == (b"xY", b"Y", 1)
    assert (await table.contains("c"), await table.contains("z")) == (True, False)
    assert [key async for key in table] == [b"a", b"b", b"c", b"d"]
    assert [row async for row in table.scan("b", "d", reverse=True)] == [(b"c", b""), (b"b", b"xY")]
    assert (await table.delete("d"), await table.delete_range("b")) == (True, 2)
    for missing in (table["z"], table.add("z", 1), table.patch("z", 0, "")):
        with pytest.raises(KeyError):
            await missing
    with pytest.raises(TypeError):
        _ = "a" in table
    assert await client.execute(regrow.Batch().add("u", "a", 1).get("u", "b")) == [4, None]
    assert number(db.table("u")["a"]) == 4
    await client.mark("before the drop")
    await client.drop_table("u")
    assert await client.list_tables() == ["t"]


@in_loop
async def test_a_block_commits_or_rolls_back(client, db):
    async with client.transaction() as tx:
        await asyncio.gather(*(tx.table("t").put(key, "") for key in "abc"))
    with pytest.raises(regrow.UnknownTable):
        async with client.transaction() as tx:
            await asyncio.gather(
                tx.table("t").put("d", ""), tx.table("none").get("a"), tx.table("t").get("a")
            )
    async with client.transaction() as tx:
        await tx.execute(regrow.Batch().put("t", "e", ""))
        await tx.rollback()
    assert [key async for key in client.table("t")] == [b"a", b"b", b"c"]


@in_loop
async def test_tasks_share_one_connection_and_no_thread(db, proxy):
    db.table("t")["count"] = "0"
    attempts = 0

    async def increment(tx):
        nonlocal attempts
        attempts += 1
        await tx.table("t").put("count", str(int(await tx.table("t")["count"]) + 1))

    threads_before = set(threading.enumerate())
    async with regrow.asyncio.connect(proxy.address) as client:
        await asyncio.gather(*(client.transact(increment) for _ in range(30)))
        assert await asyncio.gather(*(client.table("t")["count"] for _ in range(1500))) == [b"30"] * 1500
        assert not [each for each in set(threading.enumerate()) - threads_before if "regrow" in each.name]
    assert attempts > 30
    ids = [request["id"] for request in proxy.requests]
    assert ids == sorted(set(ids))


@in_loop
async def test_more_large_values_than_the_node_queues(client):
    value = random.Random(5).randbytes(16 << 20)
    await asyncio.gather(*(client.table("t").put((i,), value) for i in range(7)))
    assert [each == value async for _, each in client.table("t").scan()] == [True] * 7


@in_loop
async def test_a_cancelled_operation_rolls_its_transaction_back(client, db, cluster):
    async with client.transaction() as holder:
        await holder.table("t").put("held", "holder")
        tx = client.transaction()
        await tx.table("t").put("before", "")
        waiting = asyncio.create_task(tx.table("t").put("held", "cancelled"))
        await until(lambda: is_blocked(cluster))
        waiting.cancel()
        with pytest.raises(asyncio.CancelledError):
            await waiting
        with pytest.raises(regrow.TransactionLost, match="interrupted"):
            await tx.commit()
    assert [row async for row in client.table("t").scan()] == [(b"held", b"holder")]


@pytest.mark.parametrize("rolls_back", [False, True])
@in_loop
async def test_a_cancelled_commit_leaves_a_receipt(db, proxy, rolls_back):
    async with regrow.asyncio.connect(proxy.address) as client:
        proxy.withhold_answer()
        tx = client.transaction()
        committing = asyncio.create_task(tx.commit(regrow.Batch().put("t", "a", "")))
        await until(proxy.sprung.is_set)
        if rolls_back:
            await tx.rollback()
        committing.cancel()
        await asyncio.wait([committing])
        with pytest.raises(regrow.CommitUnknown):
            await tx.commit()
        assert await client.settle(tx.receipt)
    assert "a" in db.table("t")


@in_loop
async def test_cancelling_at_any_moment_leaves_all_or_nothing(client, db, cluster):
    rng = random.Random(6)
    committed = set()
    outcomes = set()

    async def write(tx, i):
        async with tx:
            await tx.table("t").put((i, "a"), "")
            await tx.table("t").put((i, "b"), "")

    for i in range(200):
        tx = client.transaction()
        task = asyncio.create_task(write(tx, i))
        # Before the commit, during it, or never.
        if i % 3 == 2:
            await task
        while i % 3 == 1 and tx.receipt is None:
            await asyncio.sleep(0)
        for _ in range(rng.randrange(8)):
            await asyncio.sleep(0)
        task.cancel()
        await asyncio.wait([task])
        outcomes.add((task.cancelled(), tx.receipt is not None))
        if not task.cancelled() or (tx.receipt is not None and await client.settle(tx.receipt)):
            committed |= {(i, "a"), (i, "b")}
    assert outcomes == {(True, False), (True, True), (False, True)}
    await until(lambda: open_transactions(cluster) == 0, PROMPTLY)
    assert {regrow.unpack(key) for key in db.table("t")} == committed


@in_loop
async def test_a_forgotten_transaction_or_database_is_rolled_back(client, cluster):
    await client.transaction().table("t").put("a", "")
    await regrow.asyncio.connect(cluster.path).transaction().table("t").put("b", "")
    await until(lambda: open_transactions(cluster) == 0, PROMPTLY)
    assert [key async for key in client.table("t")] == []


@in_loop
async def test_closing_ends_a_wait(client, db, cluster):
    with db.transaction() as holder:
        holder.table("t")["a"] = ""
        waiting = asyncio.create_task(client.table("t").get("a"))
        await until(lambda: is_blocked(cluster))
        await client.close()
        with pytest.raises(regrow.InvalidArgument, match="closed"):
            await waiting


def test_loops_share_a_database_but_no_transaction(client, db):
    db.table("t")["count"] = bytes(8)
    with ThreadPoolExecutor(4) as threads:
        sums = threads.map(lambda _: asyncio.run(client.table("t").add("count", 1)), range(20))
        assert sorted(sums) == list(range(1, 21))
    tx = client.transaction()
    asyncio.run(tx.table("t").add("count", 1))
    with pytest.raises(regrow.InvalidArgument, match="another event loop"):
        asyncio.run(tx.commit())
    assert number(asyncio.run(client.table("t").get("count"))) == 20
