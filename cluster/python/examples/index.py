"""A table of people with a secondary index by city and age.

It uses the cluster that $REGROW_CLUSTER names:

    python index.py
"""

import json
from collections.abc import Iterator

import regrow


def save(tx: regrow.Transaction, person: int, name: str, city: str, age: int) -> None:
    """The row and its entry in the index change together."""
    people, by_city = tx.table("people"), tx.table("people_by_city")
    if (row := people.get((person,), for_update=True)) is not None:
        old = json.loads(row)
        del by_city[old["city"], old["age"], person]
    people[(person,)] = json.dumps({"name": name, "city": city, "age": age})
    by_city[city, age, person] = b""


def living_in(tx: regrow.Transaction, city: str, least_age: int = 0) -> Iterator[str]:
    """Youngest first."""
    for key, _ in tx.table("people_by_city").scan((city, least_age), prefix=(city,)):
        _, age, person = regrow.unpack(key)
        yield f"{json.loads(tx.table('people')[(person,)])['name']} ({age})"


def main() -> None:
    with regrow.connect() as db:
        db.create_table("people", exist_ok=True)
        db.create_table("people_by_city", exist_ok=True)
        with db.transaction() as tx:
            save(tx, 1, "Ann", "Oslo", 101)
            save(tx, 2, "Bob", "Lima", 34)
            save(tx, 3, "Cy", "Oslo", 9)
            save(tx, 4, "Di", "Lima", 27)
        db.transact(lambda tx: save(tx, 2, "Bob", "Oslo", 35))

        with db.transaction() as tx:
            print("Oslo:", ", ".join(living_in(tx, "Oslo")))
            print("Oslo, from 18:", ", ".join(living_in(tx, "Oslo", 18)))
            print("Lima:", ", ".join(living_in(tx, "Lima")))


if __name__ == "__main__":
    main()
