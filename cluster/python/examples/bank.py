"""Moves money between accounts, each transfer exactly once, whatever fails meanwhile.

It reads a transfer from each line of its input, and uses the cluster that $REGROW_CLUSTER names:

    echo "ann bob 30" | python bank.py
"""

import re
import sys
from functools import partial

import regrow

OPENING_BALANCE = 1_000_000


class Overdrawn(Exception):
    pass


def transfer(payer: str, payee: str, amount: int, tx: regrow.Transaction) -> None:
    accounts = tx.table("accounts")
    for name in (payer, payee):
        accounts.insert(name, OPENING_BALANCE.to_bytes(8, "little"))
    if accounts.add(payer, -amount) < 0:
        raise Overdrawn  # Any exception rolls the transaction back.
    accounts.add(payee, amount)

    ledger = tx.table("ledger")
    number = 1
    for last, _ in ledger.scan(reverse=True, limit=1, for_update=True):
        number += regrow.unpack(last)[0]
    ledger[(number,)] = regrow.pack(payer, payee, amount)


def main() -> None:
    with regrow.connect() as db:
        accounts = db.create_table("accounts", exist_ok=True)
        db.create_table("ledger", exist_ok=True)
        for line in sys.stdin:
            if not (order := re.fullmatch(r"(\S+) (\S+) (\d+)", line.strip())):
                sys.exit(f"{line!r} is not a transfer; write PAYER PAYEE AMOUNT")
            payer, payee, amount = order.groups()
            try:
                # If the answer to the commit is lost, this finds out whether it happened, and runs the
                # transfer again only if it did not.
                db.transact(partial(transfer, payer, payee, int(amount)))
            except Overdrawn:
                print(f"{payer} cannot pay {amount}")
            except regrow.CommitUnknown as unknown:
                sys.exit(f"The node stayed away. Before you repeat this transfer, settle {unknown.receipt}")
        for name, balance in accounts.items():
            print(name.decode(), int.from_bytes(balance, "little"))


if __name__ == "__main__":
    main()
