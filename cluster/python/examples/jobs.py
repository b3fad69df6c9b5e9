"""A job queue with sixteen workers, in asyncio. Each job is done exactly once, whatever fails meanwhile.

Each line of the input becomes a job, which is to count its words. It uses the cluster that $REGROW_CLUSTER
names:

    python jobs.py < book.txt
"""

import asyncio
import sys
from functools import partial

import regrow
from regrow.asyncio import Database, Transaction

WORKERS = 16
ZERO = bytes(8)


async def enqueue(lines: list[bytes], tx: Transaction) -> None:
    counters = tx.table("counters")
    await counters.insert("jobs", ZERO)
    first = await counters.add("jobs", len(lines)) - len(lines)
    await tx.table("jobs").update(((first + i,), line) for i, line in enumerate(lines))


async def do_one_job(tx: Transaction) -> bool:
    """A job leaves the queue in the transaction that does its work, so both happen or neither does."""
    async for job, line in tx.table("jobs").scan(limit=1, skip_locked=True):
        batch = regrow.Batch().delete("jobs", job)
        for word in sorted(line.split()):
            batch.insert("words", word, ZERO).add("words", word, 1)
        await tx.commit(batch)
        return True
    return False


async def work(db: Database, all_queued: asyncio.Event) -> int:
    done = 0
    while True:
        is_last_look = all_queued.is_set()
        if await db.transact(do_one_job):
            done += 1
        # To find no job shows only that none is free: a worker that has one may yet fail.
        elif is_last_look and not [row async for row in db.table("jobs").scan(limit=1)]:
            return done
        else:
            await asyncio.sleep(0.05)


async def main() -> None:
    async with regrow.asyncio.connect() as db, asyncio.TaskGroup() as tasks:
        for table in ("counters", "jobs", "words"):
            await db.create_table(table, exist_ok=True)
        all_queued = asyncio.Event()
        workers = [tasks.create_task(work(db, all_queued)) for _ in range(WORKERS)]
        while lines := await asyncio.to_thread(sys.stdin.buffer.readlines, 1000):
            await db.transact(partial(enqueue, lines))
        all_queued.set()
        print("Jobs done by each worker:", *await asyncio.gather(*workers))


if __name__ == "__main__":
    asyncio.run(main())
