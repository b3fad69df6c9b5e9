"""PostgreSQL's programs, and one server on a loopback port."""

import os
import pwd
import signal
import socket
import subprocess
import time
from pathlib import Path
from typing import Any

HERE = Path(__file__).resolve().parent
DEBIAN_FOLDER = Path("/usr/lib/postgresql/15/bin")


class PeerError(Exception):
    """A failure whose message is printed for the user."""


class Tools:
    """Where the programs are, and who runs them. PostgreSQL refuses to run as root."""

    def __init__(self) -> None:
        self.folder = Path(os.environ.get("PG_BINDIR") or DEBIAN_FOLDER)
        for name in ("postgres", "initdb", "psql", "pgbench", "pg_basebackup"):
            if not (self.folder / name).exists():
                raise PeerError(
                    f"{self.folder / name} is missing; install the package postgresql, "
                    "or set PG_BINDIR to the folder of PostgreSQL 15's programs"
                )
        self.identity: dict[str, Any] = {}
        if os.geteuid() == 0:
            try:
                user = pwd.getpwnam("postgres")
            except KeyError:
                raise PeerError(
                    "there is no user postgres; add one, or run as a user other than root"
                ) from None
            self.identity = {"user": user.pw_uid, "group": user.pw_gid, "extra_groups": []}

    def version(self) -> str:
        return subprocess.check_output([self.folder / "postgres", "--version"], text=True).strip()

    def own(self, path: Path) -> None:
        if self.identity:
            os.chown(path, self.identity["user"], self.identity["group"])

    def make_folder(self, folder: Path) -> None:
        folder.mkdir(0o700, parents=True)
        self.own(folder)
        if subprocess.run(["test", "-w", folder], check=False, **self.identity).returncode:
            raise PeerError(f"the user postgres cannot reach {folder}; choose a folder that it may enter")


class Server:
    """One PostgreSQL server. Its log is in `scratch`, which is also the working folder of its clients."""

    def __init__(self, tools: Tools, scratch: Path, password: str, settings: list[str]) -> None:
        self.tools = tools
        self.scratch = scratch
        self.log = scratch / "server.log"
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            port = probe.getsockname()[1]
        self._settings = [*settings, "listen_addresses=127.0.0.1", f"port={port}", "unix_socket_directories="]
        self._variables = {
            "PATH": os.defpath,
            "LC_ALL": "C",
            "PGHOST": "127.0.0.1",
            "PGPORT": str(port),
            "PGUSER": "peer",
            "PGDATABASE": "postgres",
            "PGPASSWORD": password,
        }
        self._process: subprocess.Popen[bytes] | None = None

    def run(self, tool: str, *arguments: object, stdin: str | None = None, **variables: str) -> str:
        done = subprocess.run(
            [self.tools.folder / tool, *map(str, arguments)],
            input=stdin,
            capture_output=True,
            text=True,
            check=False,
            cwd=self.scratch,
            env=self._variables | variables,
            **self.tools.identity,
        )
        if done.returncode:
            raise PeerError(f"{tool} failed:\n{done.stderr}")
        return str(done.stdout).strip()

    def sql(self, text: str, **variables: int) -> str:
        flags = (f"-v{name}={value}" for name, value in variables.items())
        return self.run("psql", "-XqAt", "-vON_ERROR_STOP=1", *flags, stdin=text)

    def sql_file(self, name: str, **variables: int) -> str:
        return self.sql((HERE / name).read_text(), **variables)

    def number(self, expression: str) -> int:
        return int(self.sql(f"SELECT {expression}"))

    def start(self, data: Path, archive: Path, *settings: str) -> None:
        """Returns once the server accepts writes."""
        chosen = (*self._settings, f"basic_archive.archive_directory={archive}", *settings)
        with self.log.open("a") as log:
            self._process = process = subprocess.Popen(
                [self.tools.folder / "postgres", "-D", data, *(f"--{each}" for each in chosen)],
                stdout=log,
                stderr=log,
                cwd=self.scratch,
                env=self._variables,
                **self.tools.identity,
            )
        pid_file = data / "postmaster.pid"
        while not (pid_file.exists() and "\nready" in pid_file.read_text()):
            if process.poll() is not None:
                raise PeerError(f"postgres exited:\n{self.log.read_text()[-2000:]}")
            time.sleep(0.01)

    def shut_down(self) -> None:
        self._stop(signal.SIGINT)

    def crash(self) -> None:
        """Stops the server without a checkpoint, if it runs."""
        self._stop(signal.SIGQUIT)

    def _stop(self, how: signal.Signals) -> None:
        if self._process:
            self._process.send_signal(how)
            self._process.wait()
