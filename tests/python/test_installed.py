"""Installs the package outside the checkout by each route, and runs the examples with it through faults."""

import collections
import functools
import itertools
import os
import random
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import regrow

from support import ROOT, finish, number, pid_of, status, wait_until

# scripts/install-packages has put the dependencies here.
WHEELS = Path(sys.prefix) / "wheels"


def environment():
    """Nothing in it leads to the checkout's Python, or to a package index."""
    variables = {
        name: value for name, value in os.environ.items() if not name.startswith(("PYTHONPATH", "GIT_"))
    }
    return variables | {
        "PIP_NO_INDEX": "1",
        "PIP_FIND_LINKS": str(WHEELS),
        "PIP_DISABLE_PIP_VERSION_CHECK": "1",
    }


def run(*command, cwd):
    finished = subprocess.run(command, cwd=cwd, env=environment(), capture_output=True, text=True)
    assert finished.returncode == 0, finished.stdout + finished.stderr
    return finished.stdout


class Installation:
    def __init__(self, route, folder):
        self.folder = folder
        self.python = folder / "venv/bin/python"
        shutil.copytree(ROOT / "cluster/python/examples", folder / "examples")
        source = folder / "source"
        for part in ("cluster/python", "schemas"):
            shutil.copytree(ROOT / part, source / part, symlinks=True)
        shutil.copy(ROOT / "LICENSE", source)

        if route == "git":
            identity = "-c", "user.name=test", "-c", "user.email=test@localhost", "-c", "commit.gpgsign=false"
            for command in (["init"], ["add", "."], ["commit", "--message=Test"]):
                run("git", *identity, *command, cwd=source)
            package = f"git+{source.as_uri()}#subdirectory=cluster/python"
        else:
            run(
                sys.executable,
                "-m",
                "hatchling",
                "build",
                "-t",
                route,
                "-d",
                folder,
                cwd=source / "cluster/python",
            )
            (package,) = folder.glob("regrow-*")
            shutil.rmtree(source)
        run(sys.executable, "-m", "venv", "--without-pip", "venv", cwd=folder)
        self.install(package)
        shutil.rmtree(source, ignore_errors=True)

    def install(self, package):
        run(
            sys.executable,
            "-m",
            "pip",
            "--python",
            self.python,
            "install",
            "--no-compile",
            package,
            cwd=self.folder,
        )

    def start(self, example):
        pipe = subprocess.PIPE
        command = self.python, f"examples/{example}.py"
        return subprocess.Popen(
            command, cwd=self.folder, env=environment(), stdin=pipe, stdout=pipe, stderr=pipe, text=True
        )


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """Gives the installation by a route, which is made once."""
    return functools.cache(lambda route: Installation(route, tmp_path_factory.mktemp(route)))


@pytest.mark.parametrize("route", ["wheel", "git", "sdist"])
def test_the_package_is_whole(installed, route, regrow_cluster):
    installation = installed(route)
    program = "import importlib.metadata as m, regrow; print(regrow.__path__[0]); print(m.version('regrow'))"
    path, version = run(installation.python, "-c", program, cwd=installation.folder).splitlines()
    assert Path(path).is_relative_to(installation.folder / "venv")
    assert version == re.search(r"Regrow VERSION (\S+)", (ROOT / "CMakeLists.txt").read_text())[1]
    assert Path(path, "py.typed").exists()
    assert Path(path, "schemas/client.capnp").read_bytes() == (ROOT / "schemas/client.capnp").read_bytes()

    for _ in range(2):
        assert finish(installation.start("index")).splitlines() == [
            "Oslo: Cy (9), Bob (35), Ann (101)",
            "Oslo, from 18: Bob (35), Ann (101)",
            "Lima: Di (27)",
        ]


def test_pytest_finds_the_fixtures_and_cleans_up_after_a_failure(installed):
    installation = installed("wheel")
    installation.install("pytest")
    (installation.folder / "test_mine.py").write_text(
        "import pytest\n"
        "@pytest.mark.xfail(raises=KeyError, strict=True)\n"
        "def test_mine(regrow_cluster, regrow_db):\n"
        "    print(regrow_cluster.path)\n"
        "    regrow_db.create_table('t')['missing']\n"
    )
    output = run(installation.python, "-m", "pytest", "-qs", "test_mine.py", cwd=installation.folder)
    assert "1 xfailed" in output
    path = Path(output.splitlines()[0])
    assert path.name == "cluster"
    assert not path.parent.exists()


def run_through_faults(example, lines, cluster, count_done):
    """Feeds the example lines until both faults are past. Returns those lines, and its output.

    At each fault it has work under way or waiting, since it is always given more than it has done.
    """
    fed = []

    def make_progress(amount):
        goal = count_done() + amount

        def is_reached():
            assert example.poll() is None, example.stderr.read()
            done = count_done()
            more = list(itertools.islice(lines, max(0, done + 1000 - len(fed))))
            fed.extend(more)
            example.stdin.write("".join(line + "\n" for line in more))
            example.stdin.flush()
            return done >= goal

        wait_until(is_reached)

    def restores():
        return status(cluster)["restore"]["completed"]

    try:
        make_progress(100)
        assert restores() == 0
        for file in list((cluster.path / "data").iterdir()):
            file.unlink()
        wait_until(lambda: make_progress(50) or restores() > 0)
        for _ in range(3):
            make_progress(100)
            pid = pid_of(cluster, "node")
            cluster.kill("node")
            cluster.run("up")
            assert pid_of(cluster, "node") != pid
        make_progress(100)
        output = finish(example)
    finally:
        example.kill()
        example.wait()
    cluster.run("check")
    return fed, output


def rows_in(db, table):
    return sum(1 for _ in db.table(table).scan(read_committed=True)) if table in db.list_tables() else 0


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_each_transfer_is_applied_once(installed, route, regrow_cluster, regrow_db):
    rng = random.Random(7)
    names = [f"account{i}" for i in range(20)]
    transfers = (" ".join([*rng.sample(names, 2), str(rng.randrange(1, 1000))]) for _ in itertools.count())
    with installed(route).start("bank") as example:
        fed, _ = run_through_faults(example, transfers, regrow_cluster, lambda: rows_in(regrow_db, "ledger"))

    expected = [(payer, payee, int(amount)) for payer, payee, amount in map(str.split, fed)]
    assert [regrow.unpack(entry) for entry in regrow_db.table("ledger").values()] == expected
    balances = dict.fromkeys(names, 1_000_000)
    for payer, payee, amount in expected:
        balances[payer] -= amount
        balances[payee] += amount
    assert {name.decode(): number(value) for name, value in regrow_db.table("accounts").items()} == balances


def test_an_overdraft_changes_nothing(installed, regrow_cluster):
    with installed("wheel").start("bank") as example:
        example.stdin.write("ann bob 30\nann bob 999971\n")
        assert finish(example) == "ann cannot pay 999971\nann 999970\nbob 1000030\n"


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_each_job_is_done_once(installed, route, regrow_cluster, regrow_db):
    # Each job has a word of its own, and one that others have too.
    jobs = (f"job{i} shared{i % 7}" for i in itertools.count())
    with installed(route).start("jobs") as example:
        fed, output = run_through_faults(example, jobs, regrow_cluster, lambda: rows_in(regrow_db, "words"))

    counts = {word.decode(): number(value) for word, value in regrow_db.table("words").items()}
    assert counts == collections.Counter(" ".join(fed).split())
    assert not regrow_db.table("jobs")
    by_worker = [int(count) for count in output.partition(":")[2].split()]
    assert len(by_worker) == 16
    assert min(by_worker) > 0
    assert sum(by_worker) == len(fed)
