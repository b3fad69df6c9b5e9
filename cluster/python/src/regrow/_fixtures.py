"""The plugin for pytest."""

import os
from collections.abc import Iterator

import pytest

import regrow
from regrow.testing import Cluster


@pytest.fixture
def regrow_cluster(monkeypatch: pytest.MonkeyPatch) -> Iterator[Cluster]:
    """A new Regrow cluster, which is removed after the test. Meanwhile $REGROW_CLUSTER names it."""
    # Regrow's variables may lead the code under test to a real cluster.
    for name in list(os.environ):
        if name.startswith("REGROW_") and name != "REGROW_PROGRAM":
            monkeypatch.delenv(name)
    with Cluster() as cluster:
        monkeypatch.setenv("REGROW_CLUSTER", str(cluster.path))
        yield cluster


@pytest.fixture
def regrow_db(regrow_cluster: Cluster) -> Iterator[regrow.Database]:
    """A blocking client of `regrow_cluster`."""
    with regrow.connect(regrow_cluster.path) as database:
        yield database
