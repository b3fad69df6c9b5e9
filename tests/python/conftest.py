import os

import pytest

import regrow
from regrow.testing import Cluster

from proxy import Proxy
from support import node_address, open_transactions, wait_until


@pytest.fixture(scope="session", autouse=True)
def no_other_cluster():
    for name in [name for name in os.environ if name.startswith("REGROW_") and name != "REGROW_PROGRAM"]:
        del os.environ[name]


@pytest.fixture(scope="session")
def cluster():
    """For the tests that do it no harm."""
    with Cluster() as cluster:
        yield cluster


@pytest.fixture
def db(cluster):
    """With one empty table, t."""
    with regrow.connect(cluster.path) as db:
        for name in db.list_tables():
            db.drop_table(name)
        db.create_table("t")
        yield db
        wait_until(lambda: open_transactions(cluster) == 0)


@pytest.fixture
def proxy(cluster):
    with Proxy(node_address(cluster)) as proxy:
        yield proxy
