"""usage: test_installed.py find_package|fetch_content BUILD_FOLDER

Builds the C++ examples outside the checkout, with the client from one route, and runs them through faults.
"""

import contextlib
import itertools
import json
import os
import random
import re
import select
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
HANG_SECONDS = 120


def run(*command: str | Path, cwd: Path | None = None) -> str:
    finished = subprocess.run(command, cwd=cwd, capture_output=True, text=True)
    assert finished.returncode == 0, f"{command}: {finished.stdout}{finished.stderr}"
    return finished.stdout


def build_examples(folder: Path, *flags: str) -> Path:
    shutil.copytree(ROOT / "cluster/examples/cxx", folder / "examples")
    if shutil.which("ccache"):
        os.environ.update(CMAKE_CXX_COMPILER_LAUNCHER="ccache", CCACHE_BASEDIR=str(folder))
    run("cmake", "-G", "Ninja", "-S", "examples", "-B", "build", *flags, cwd=folder)
    run("cmake", "--build", "build", "--parallel", "2", cwd=folder)
    libraries = run("ldd", folder / "build/bank")
    assert not re.search(rf"libcaf|liblmdb|{re.escape(str(ROOT))}/", libraries), libraries
    return folder / "build"


def by_find_package(folder: Path, regrow_build: Path) -> Path:
    prefix = folder / "prefix"
    run("cmake", "--install", regrow_build, "--component", "client", "--prefix", prefix)
    built = build_examples(folder, f"-DCMAKE_PREFIX_PATH={prefix}")
    assert f"=> {prefix}/" in run("ldd", built / "bank")

    # The examples would compile all the same, since this machine has the other libraries' headers.
    for header in (prefix / "include/regrow").iterdir():
        for included in re.findall(r"#\s*include\s*(\S+)", header.read_text()):
            assert re.fullmatch(r'<[a-z_]+>|"regrow/\w+\.hpp"', included), f"{header} includes {included}"
    return built


def by_fetch_content(folder: Path, _: Path) -> Path:
    repository = folder / "repository"
    for part in ("archiver", "backupd", "cluster", "cmake", "common", "node", "schemas"):
        shutil.copytree(ROOT / part, repository / part, symlinks=True)
    shutil.copy(ROOT / "CMakeLists.txt", repository)
    identity = "-c", "user.name=test", "-c", "user.email=test@localhost", "-c", "commit.gpgsign=false"
    for command in (["init", "--initial-branch=main"], ["add", "."], ["commit", "--message=Test"]):
        run("git", *identity, *command, cwd=repository)
    built = build_examples(folder, f"-DREGROW_GIT_URL={repository.as_uri()}")

    fetched = built / "_deps/regrow-build"
    objects = [str(each.relative_to(fetched)) for each in fetched.rglob("*.o")]
    assert objects
    for name in objects:
        assert re.match(r"CMakeFiles/regrow_api\.dir/(cluster/client|common|generated)/", name), name
    assert not re.search("CAF_|LMDB_|Boost_", (built / "CMakeCache.txt").read_text())
    return built


class Cluster:
    def __init__(self, program: Path, folder: Path) -> None:
        self.folder = folder
        self.command: list[str | Path] = [program, "-c", folder]

    def run(self, *arguments: str) -> str:
        return run(*self.command, *arguments)

    def rows(self, table: str) -> list[list[str]]:
        if table not in self.run("table", "list").split():
            return []
        return [line.split("\t") for line in self.run("scan", table).splitlines()]

    def restores(self) -> int:
        return int(json.loads(self.run("status", "--json"))["restore"]["completed"])

    def data_file(self) -> Path:
        return Path(json.loads(self.run("status", "--json"))["node"]["data_file"])

    def kill(self, daemon: str) -> None:
        process = os.pidfd_open(int((self.folder / f"run/{daemon}.pid").read_text()))
        signal.pidfd_send_signal(process, signal.SIGKILL)
        assert select.select([process], [], [], HANG_SECONDS)[0]
        os.close(process)

    def has_waiting_commit(self) -> bool:
        """A read is not answered before all earlier commits are."""
        read = [*self.command, "--timeout", "1", "get", "counters", "none"]
        return subprocess.run(read, capture_output=True).returncode == 3


@contextlib.contextmanager
def new_cluster(program: Path, folder: Path) -> Iterator[Cluster]:
    cluster = Cluster(program, folder)
    os.environ["REGROW_CLUSTER"] = str(folder)
    try:
        cluster.run("up", "--set", "node.buffer_pool=16MiB", "--set", "archiver.run_size=8MiB")
        yield cluster
        cluster.run("check")
    finally:
        subprocess.run([*cluster.command, "down"], capture_output=True)


def run_through_faults(
    example: Path, lines: Iterator[str], cluster: Cluster, table: str, is_enough: Callable[[], bool]
) -> tuple[list[str], str]:
    """Returns the lines that the example was given, and its output. It adds rows to `table` as it works.

    Its input is kept full until the last fault is past, so it has work at each, and cannot end before.
    """
    fed: list[str] = []
    stop = threading.Event()
    output = cluster.folder.with_suffix(".out")
    with output.open("w") as file:
        process = subprocess.Popen([example], stdin=subprocess.PIPE, stdout=file, bufsize=0, pipesize=4096)

    def feed() -> None:
        assert process.stdin is not None
        with contextlib.suppress(BrokenPipeError), process.stdin:
            while not stop.is_set():
                fed.append(next(lines))
                process.stdin.write(f"{fed[-1]}\n".encode())

    def wait_until(condition: Callable[[], bool]) -> None:
        deadline = time.monotonic() + HANG_SECONDS
        while not condition():
            assert process.poll() is None, f"{example.name} ended with {process.returncode}"
            assert time.monotonic() < deadline, f"{example.name} is stuck"
            time.sleep(0.05)

    def see_progress() -> None:
        goal = len(cluster.rows(table)) + 100
        wait_until(lambda: len(cluster.rows(table)) >= goal)

    feeder = threading.Thread(target=feed)
    feeder.start()
    try:
        see_progress()
        assert cluster.restores() == 0
        cluster.data_file().unlink()
        wait_until(lambda: cluster.restores() == 1)
        see_progress()

        cluster.kill("node")
        cluster.run("up")
        see_progress()

        # Both at once, while a commit of the example is in the log, and its answer waits for a second copy.
        cluster.run("set", "node.durability=remote")
        data_file = cluster.data_file()
        cluster.kill("archiver")
        cluster.kill("backupd")
        wait_until(cluster.has_waiting_commit)
        cluster.kill("node")
        data_file.unlink()
        cluster.run("up", "--set", "node.durability=local")
        wait_until(lambda: cluster.restores() == 2)
        see_progress()

        wait_until(is_enough)
        stop.set()
        assert process.wait(HANG_SECONDS) == 0
    finally:
        process.kill()
        process.wait()
        feeder.join()
    return fed, output.read_text()


def each_transfer_is_applied_once(built: Path, cluster: Cluster) -> str:
    chance = random.Random(7)
    names = [f"a{i}" for i in range(20)]
    transfers = (
        " ".join([*chance.sample(names, 2), str(chance.randrange(1, 400))]) for _ in itertools.count()
    )
    fed, output = run_through_faults(built / "bank", transfers, cluster, "ledger", lambda: True)

    balances = dict.fromkeys(names, 1000)
    answers = []
    ledger: list[list[str]] = []
    for line in fed:
        payer, payee, amount = line.split()
        is_paid = balances[payer] >= int(amount)
        answers.append("paid" if is_paid else "refused")
        if is_paid:
            balances[payer] -= int(amount)
            balances[payee] += int(amount)
            ledger.append([f"({len(ledger) + 1})", line])
    assert cluster.rows("ledger") == ledger
    assert {name: int(value) for name, value in cluster.rows("accounts")} == balances
    assert output.split() == answers
    assert "refused" in answers
    return f"{len(ledger)} transfers"


def each_job_is_done_once(built: Path, cluster: Cluster) -> str:
    def have_all_worked() -> bool:
        return len({key.split(",")[0] for key, _ in cluster.rows("results")}) == 16

    jobs = (f"job number {i}" for i in itertools.count())
    fed, _ = run_through_faults(built / "job_queue", jobs, cluster, "results", have_all_worked)
    assert sorted(value for _, value in cluster.rows("results")) == sorted(f"did {job}" for job in fed)
    assert not cluster.rows("jobs")
    return f"{len(fed)} jobs"


def the_index_follows_the_table(built: Path, cluster: Cluster) -> str:
    for _ in range(2):
        assert run(built / "secondary_index") == "Lima: bob eve\nOslo: dan ann\n"
    oslo = cluster.run("scan", "people_by_city", "--prefix", '("Oslo")')
    assert oslo == '("Oslo", 9, 3)\t\n("Oslo", 27, 4)\t\n("Oslo", 101, 1)\t\n'
    return "ok"


def main(route: str, regrow_build: str) -> None:
    for name in [name for name in os.environ if name.startswith(("REGROW_", "GIT_"))]:
        del os.environ[name]
    build = Path(regrow_build).resolve()
    with tempfile.TemporaryDirectory(prefix="regrow-test-") as name:
        folder = Path(name).resolve()
        built = {"find_package": by_find_package, "fetch_content": by_fetch_content}[route](folder, build)
        for test in (the_index_follows_the_table, each_transfer_is_applied_once, each_job_is_done_once):
            with new_cluster(build / "bin/regrow", folder / test.__name__) as cluster:
                print(f"{test.__name__}: {test(built, cluster)}", flush=True)


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(*sys.argv[1:])
