import os
import tempfile
from pathlib import Path

import pytest

import regrow
from regrow.testing import Cluster

from support import pid_of, start_python, wait_until


def runs(pid):
    try:
        return bool(Path(f"/proc/{pid}/cmdline").read_bytes())
    except (FileNotFoundError, ProcessLookupError):
        return False


def test_code_under_test_finds_the_cluster(regrow_db):
    regrow_db.create_table("t")
    with regrow.connect() as db:
        assert db.list_tables() == ["t"]


def test_a_cluster_ignores_variables_and_leaves_nothing(tmp_path, monkeypatch):
    monkeypatch.setenv("REGROW_NODE_DATA_DIR", str(tmp_path))
    with Cluster({"node.durability": "local"}) as cluster:
        pids = [pid_of(cluster, daemon) for daemon in ("node", "archiver", "backupd")]
        assert all(map(runs, pids))
        assert '"local"' in cluster.run("status", "--json")
        assert not list(tmp_path.iterdir())
    assert not any(map(runs, pids))
    assert not cluster.path.parent.exists()


def test_a_cluster_that_cannot_start_says_why_and_leaves_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with pytest.raises(regrow.Error, match=r"node\.buffer_pool"):
        Cluster({"node.buffer_pool": "lots"})
    assert not list(tmp_path.iterdir())


def test_a_cluster_is_removed_when_its_tests_are_killed():
    program = """
        import sys, regrow.testing
        cluster = regrow.testing.Cluster()
        print(cluster.path)
        sys.stdin.read()
    """
    with start_python(program) as process:
        path = Path(process.stdout.readline().strip())
        pids = [int(file.read_text()) for file in path.glob("run/*.pid")]
        process.kill()
    assert len(pids) == 3
    wait_until(lambda: not path.parent.exists() and not any(map(runs, pids)))


def test_the_program_is_found_on_the_path_or_missed_clearly(tmp_path, monkeypatch):
    folder = os.path.dirname(os.environ["REGROW_PROGRAM"])
    monkeypatch.setenv("REGROW_PROGRAM", str(tmp_path / "none"))
    with pytest.raises(regrow.Error, match="which is no program"):
        Cluster()
    monkeypatch.delenv("REGROW_PROGRAM")
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(regrow.Error, match=r"not on the PATH.*REGROW_PROGRAM"):
        Cluster()
    monkeypatch.setenv("PATH", folder)
    with Cluster() as cluster:
        assert cluster.run("table", "list") == ""
