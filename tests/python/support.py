import asyncio
import json
import socket
import subprocess
import sys
import textwrap
import time
import tomllib
from pathlib import Path

import regrow

ROOT = Path(__file__).parents[2]
PATIENCE = 60
# Well under the 10 s after which the node gives up a silent connection by itself.
PROMPTLY = 5


def wait_until(condition, seconds=PATIENCE):
    deadline = time.monotonic() + seconds
    while not (outcome := condition()):
        assert time.monotonic() < deadline, "the condition did not come about"
        time.sleep(0.01)
    return outcome


async def until(condition, seconds=PATIENCE):
    return await asyncio.to_thread(wait_until, condition, seconds)


def error_at_timeout(attempt, kind, text=""):
    """The error that `attempt(seconds)` must end in. A machine too busy to get that far is given longer."""
    for seconds in (0.25, 1, 4, 16):
        try:
            attempt(seconds)
        except (kind, regrow.Timeout, regrow.Unavailable) as error:
            if isinstance(error, kind) and text in str(error):
                return error
            other = error
        else:
            raise AssertionError(f"it did not raise {kind.__name__}")
    raise other


def settings(cluster):
    return tomllib.loads((cluster.path / "cluster.toml").read_text())


def node_address(cluster):
    return settings(cluster)["node"]["address"]


def pid_of(cluster, daemon):
    return int((cluster.path / "run" / f"{daemon}.pid").read_text())


def status(cluster):
    return json.loads(cluster.run("status", "--json"))


def transaction_states(cluster):
    return [each["state"] for each in json.loads(cluster.run("txn", "list", "--json"))]


def open_transactions(cluster):
    return len(transaction_states(cluster))


def is_blocked(cluster):
    return "blocked" in transaction_states(cluster)


def number(value):
    return int.from_bytes(value, "little", signed=True)


def closed_port():
    """A socket that keeps a port of loopback from others, and takes no connections."""
    holder = socket.socket()
    holder.bind(("127.0.0.1", 0))
    return holder


def address_of(holder):
    return f"tcp://127.0.0.1:{holder.getsockname()[1]}"


def start_python(source, *arguments):
    command = [sys.executable, "-u", "-c", textwrap.dedent(source), *map(str, arguments)]
    pipe = subprocess.PIPE
    return subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe, text=True)


def finish(process):
    """Its output. It must end well, and without complaint."""
    try:
        output, errors = process.communicate(timeout=PATIENCE)
    finally:
        process.kill()
    assert (process.returncode, errors) == (0, "")
    return output


def run_python(source, *arguments):
    return finish(start_python(source, *arguments))
