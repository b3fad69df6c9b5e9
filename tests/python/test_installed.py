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

from proxy import Proxy
from support import PATIENCE, ROOT, finish, node_address, number, pid_of, status, wait_until

# scripts/install-packages has put the dependencies here.
WHEELS = Path(sys.prefix) / "wheels"


def environment():
    """Nothing in it leads to the checkout's Python, or to a package index."""
    variables = {name: value for name, value in os.environ.items() if not name.startswith(("PYTHON", "GIT_"))}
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
            # By way of a source archive, as a release is built. From git, pip builds one directly.
            hatchling = sys.executable, "-m", "hatchling", "build", "-d", folder, "-t"
            run(*hatchling, "sdist", cwd=source / "cluster/python")
            shutil.rmtree(source)
            run(
                "tar",
                "-xf",
                *folder.glob("*.tar.gz"),
                "--strip-components=1",
                "--one-top-level=source",
                cwd=folder,
            )
            run(*hatchling, "wheel", cwd=source)
            shutil.rmtree(source)
            (package,) = folder.glob("*.whl")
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

    def start(self, example, cluster):
        pipe = subprocess.PIPE
        command = self.python, f"examples/{example}.py"
        variables = environment() | {"REGROW_CLUSTER": str(cluster)}
        return subprocess.Popen(
            command, cwd=self.folder, env=variables, stdin=pipe, stdout=pipe, stderr=pipe, text=True
        )


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """Gives the installation by a route, which is made once."""
    return functools.cache(lambda route: Installation(route, tmp_path_factory.mktemp(route)))


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_the_package_is_whole(installed, route, regrow_cluster):
    installation = installed(route)
    program = "import importlib.metadata as m, regrow; print(regrow.__path__[0]); print(m.version('regrow'))"
    path, version = run(installation.python, "-c", program, cwd=installation.folder).splitlines()
    assert Path(path).is_relative_to(installation.folder / "venv")
    assert version == re.search(r"Regrow VERSION (\S+)", (ROOT / "CMakeLists.txt").read_text())[1]
    assert Path(path, "py.typed").exists()
    assert Path(path, "schemas/client.capnp").read_bytes() == (ROOT / "schemas/client.capnp").read_bytes()

    for _ in range(2):
        assert finish(installation.start("index", regrow_cluster.path)).splitlines() == [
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


def run_through_faults(installation, name, lines, stride, cluster, count_done):
    """Feeds the example lines, `stride` or more between faults. Returns those lines, and its output.

    It is always given more than it has done, so it works all through the disk's loss and restore. The node is
    killed three times: after a commit and before its answer, before a commit arrives, and at any moment.
    """
    fed = []

    def feed(count):
        assert example.poll() is None, example.stderr.read()
        more = list(itertools.islice(lines, max(0, count)))
        fed.extend(more)
        example.stdin.write("".join(line + "\n" for line in more))
        example.stdin.flush()

    def make_progress():
        goal = count_done() + stride

        def is_reached():
            done = count_done()
            feed(done + 3 * stride - len(fed))
            return done >= goal

        wait_until(is_reached)

    def restores():
        return status(cluster)["restore"]["completed"]

    def restart_node():
        killed = pid_of(cluster, "node")
        cluster.run("up")
        assert pid_of(cluster, "node") != killed

    with Proxy(node_address(cluster)) as proxy, installation.start(name, proxy.address) as example:
        try:
            make_progress()
            assert restores() == 0
            for file in list((cluster.path / "data").iterdir()):
                file.unlink()
            wait_until(lambda: make_progress() or restores() > 0)

            for lose, verdict in [(proxy.lose_answer, True), (proxy.delay_request, False)]:
                proxy.verdicts.clear()
                lose(lambda request: bool(request.ticket), then=cluster.kill)
                feed(stride)
                assert proxy.sprung.wait(PATIENCE)
                restart_node()
                wait_until(lambda verdict=verdict: verdict in proxy.verdicts)
                make_progress()

            feed(stride)
            cluster.kill()
            restart_node()
            make_progress()
            output = finish(example)
        finally:
            example.kill()
    cluster.run("check")
    return fed, output


def rows_in(db, table):
    return sum(1 for _ in db.table(table).scan(read_committed=True)) if table in db.list_tables() else 0


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_each_transfer_is_applied_once(installed, route, regrow_cluster, regrow_db):
    rng = random.Random(7)
    names = [f"account{i}" for i in range(20)]
    transfers = (" ".join([*rng.sample(names, 2), str(rng.randrange(1, 1000))]) for _ in itertools.count())
    count_done = functools.partial(rows_in, regrow_db, "ledger")
    fed, _ = run_through_faults(installed(route), "bank", transfers, 25, regrow_cluster, count_done)

    expected = [(payer, payee, int(amount)) for payer, payee, amount in map(str.split, fed)]
    assert [regrow.unpack(entry) for entry in regrow_db.table("ledger").values()] == expected
    balances = dict.fromkeys(names, 1_000_000)
    for payer, payee, amount in expected:
        balances[payer] -= amount
        balances[payee] += amount
    assert {name.decode(): number(value) for name, value in regrow_db.table("accounts").items()} == balances


def test_an_overdraft_changes_nothing(installed, regrow_cluster):
    with installed("wheel").start("bank", regrow_cluster.path) as example:
        example.stdin.write("ann bob 30\nann bob 999971\n")
        assert finish(example) == "ann cannot pay 999971\nann 999970\nbob 1000030\n"


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_each_job_is_done_once(installed, route, regrow_cluster, regrow_db):
    # Each job has a word of its own, and one that others have too.
    jobs = (f"job{i} shared{i % 7}" for i in itertools.count())
    count_done = functools.partial(rows_in, regrow_db, "words")
    fed, output = run_through_faults(installed(route), "jobs", jobs, 100, regrow_cluster, count_done)

    counts = {word.decode(): number(value) for word, value in regrow_db.table("words").items()}
    assert counts == collections.Counter(" ".join(fed).split())
    assert not regrow_db.table("jobs")
    by_worker = [int(count) for count in output.partition(":")[2].split()]
    assert len(by_worker) == 16
    assert min(by_worker) > 0
    assert sum(by_worker) == len(fed)
