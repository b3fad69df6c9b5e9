"""Descriptors, memory and host names: the daemons under their limits, and a client under its own."""

import asyncio
import contextlib
import multiprocessing
import operator
import os
import pickle
import re
import resource
import socket
import struct
import subprocess
import time
from pathlib import Path

import pytest
import zmq

import regrow
from regrow import _wire
from regrow._address import parse_addresses
from regrow.testing import Cluster

from support import PATIENCE, PROMPTLY, error_at_timeout, pid_of, run_python, settings, status, wait_until

MIB = 1 << 20
GREETING = (
    b"\xff" + bytes(8) + b"\x7f\x03\x00NULL" + bytes(48) + b"\x04\x1c\x05READY\x0bSocket-Type\0\0\0\x06DEALER"
)
DAEMONS = {"node": "node", "archiver": "archiver", "backupd": "backup"}


def dial(address):
    scheme, _, place = address.partition("://")
    host, _, port = place.rpartition(":")
    if scheme != "ipc":
        return socket.create_connection((host, int(port)), timeout=PATIENCE)
    link = socket.socket(socket.AF_UNIX)
    link.connect(place)
    link.settimeout(PATIENCE)
    return link


def shake_hands(address):
    """A DEALER that reads nothing after the daemon's READY, before which ZeroMQ takes no message."""
    link = dial(address)
    link.sendall(GREETING)
    wait_until(lambda: b"ROUTER" in link.recv(256, socket.MSG_PEEK))
    return link


def run_limited(cluster, limit, *arguments):
    """Runs `regrow`, and so the daemons that it starts, under an option of prlimit."""
    program = os.environ.get("REGROW_PROGRAM", "regrow")
    command = ["prlimit", limit, program, *map(str, arguments)]
    variables = os.environ | {"REGROW_CLUSTER": str(cluster.path)}
    return subprocess.run(command, env=variables, capture_output=True, text=True, timeout=PATIENCE)


def peak_mebibytes(cluster, daemon):
    return (
        int(re.search(r"VmHWM:\s+(\d+)", Path(f"/proc/{pid_of(cluster, daemon)}/status").read_text())[1])
        >> 10
    )


def log_of(cluster, daemon):
    return (cluster.path / "run" / f"{daemon}.log").read_text()


def fill_log_files(table):
    """Enough for the node to open new log files, and the archiver new runs."""
    for number in range(40):
        table[str(number)] = os.urandom(100_000)


@pytest.fixture
def small():
    with Cluster({"node.log_limit": "16MiB", "archiver.run_size": "1MiB"}) as cluster:
        yield cluster


@pytest.fixture(scope="module")
def secured():
    with Cluster() as outer:
        outer.run("down")
        outer.path = outer.path.with_name("secured")
        outer.run("init")
        outer.run("up", "--set", "node.buffer_pool=64MiB")
        outer.run("table", "create", "t")
        yield outer


def test_callers_cannot_take_the_descriptors_that_a_daemon_needs(small):
    small.run("down")
    assert "ulimit -n" in run_limited(small, "--nofile=100", "up").stderr
    assert run_limited(small, "--nofile=256", "up").returncode == 0
    pids = [pid_of(small, daemon) for daemon in DAEMONS]
    with regrow.connect(small.path) as db, contextlib.ExitStack() as stack:
        table = db.create_table("t")
        for section in DAEMONS.values():
            service = settings(small)[section]
            for _ in range(260):
                with contextlib.suppress(ConnectionError):
                    stack.enter_context(dial(service["address"])).sendall(GREETING)
            for _ in range(40):
                stack.enter_context(dial(service["http_address"]))
        fill_log_files(table)
        small.run("backup", "create")

        with pytest.raises(regrow.Busy, match="ulimit -n"):
            for _ in range(256):
                transaction = db.transaction()
                stack.callback(transaction.rollback)
                transaction.table("t").get("0")
    assert [pid_of(small, daemon) for daemon in DAEMONS] == pids
    assert not any("out of file descriptors" in log_of(small, daemon) for daemon in DAEMONS)


def test_a_node_that_is_out_of_descriptors_waits_and_blames_no_disk(small):
    node = pid_of(small, "node")
    with regrow.connect(small.path, timeout=1) as db:
        table = db.create_table("t")
        usual = resource.prlimit(node, resource.RLIMIT_NOFILE)
        resource.prlimit(node, resource.RLIMIT_NOFILE, (8, usual[1]))
        with dial(settings(small)["node"]["address"]):
            with pytest.raises(regrow.Error):
                fill_log_files(table)
            assert "out of file descriptors" in log_of(small, "node")
        resource.prlimit(node, resource.RLIMIT_NOFILE, usual)
    with regrow.connect(small.path) as db:
        fill_log_files(db.table("t"))
    small.run("check")
    assert "failed" not in log_of(small, "node")


@pytest.mark.parametrize(("daemon", "size"), [("node", 32 * MIB), ("archiver", 0), ("backupd", 40)])
def test_a_message_without_end_is_cut_off_at_the_limit(small, daemon, size):
    before = peak_mebibytes(small, daemon)
    frame = (b"\x03" + struct.pack(">Q", size) if size > 255 else bytes([1, size])) + b"x" * size
    frames = frame * max(1, MIB // len(frame))
    with shake_hands(settings(small)[DAEMONS[daemon]]["address"]) as link, pytest.raises(ConnectionError):
        for _ in range(256 * MIB // len(frames)):
            link.sendall(frames)
    assert peak_mebibytes(small, daemon) - before < 110
    assert "does not finish" in log_of(small, daemon)
    small.run("backup", "create")


def test_an_encrypted_message_without_end_is_cut_off_too(secured):
    (address,) = parse_addresses(settings(secured)["node"]["address"])
    with regrow.connect(secured.path) as db:
        secret = db._pools.settings.secret_key
    before = peak_mebibytes(secured, "node")
    with zmq.Context() as context, context.socket(zmq.DEALER) as dealer:
        dealer.linger = 0
        dealer.curve_serverkey, dealer.curve_secretkey = address.key, secret
        dealer.curve_publickey = zmq.curve_public(zmq.utils.z85.encode(secret))
        dealer.connect(str(address))
        dealer.send_multipart([bytes(8 * MIB)] * 40, copy=False)
        wait_until(lambda: "does not finish" in log_of(secured, "node"))
    assert peak_mebibytes(secured, "node") - before < 110
    secured.run("table", "list")


def test_clients_that_never_read_hold_up_nobody_and_are_cut_off(small):
    with regrow.connect(small.path) as db, contextlib.ExitStack() as stack:
        table = db.create_table("t")
        table["large"] = os.urandom(MIB)
        requests = b""
        for number in range(1, 101):
            request = _wire.new_request(id=number)
            batch = request.init("batch")
            batch.transaction, batch.ending, batch.tables = number, "commit", ["t"]
            batch.operations = [{"kind": "get", "key": b"large"}]
            body = request.to_bytes()
            requests += b"\x02" + struct.pack(">Q", len(body)) + body
        for _ in range(30):
            stack.enter_context(shake_hands(settings(small)["node"]["address"])).sendall(requests)
        began = time.monotonic()
        assert len(table["large"]) == MIB
        wait_until(lambda: "does not read" in log_of(small, "node"))
        assert time.monotonic() - began < PROMPTLY


def test_the_default_pool_fits_and_a_set_one_that_does_not_is_named(small):
    small.run("down")
    small.path = small.path.with_name("fresh")
    assert "raise that limit" in run_limited(small, f"--as={200 * MIB}", "up").stderr
    assert run_limited(small, f"--as={512 * MIB}", "up").returncode == 0
    assert status(small)["node"]["pool_pages"] * 8192 == 64 * MIB
    with regrow.connect(small.path) as db:
        fill_log_files(db.create_table("t"))
    small.run("backup", "create")
    small.run("down")
    refused = run_limited(small, f"--data={512 * MIB}", "up", "--set", "node.buffer_pool=1GiB")
    assert "set node.buffer_pool to at most 192MiB" in refused.stderr


def test_a_client_that_is_out_of_descriptors_says_so_and_recovers(db, cluster):
    program = """
        import os, resource, sys, regrow
        db = regrow.connect(sys.argv[1], connect_timeout=0.05)
        resource.setrlimit(resource.RLIMIT_NOFILE, (64, 64))
        taken = []
        while not taken or taken[-1] < 63:
            taken.append(os.dup(0))
        for _ in range(16):
            try:
                print(db.list_tables())
            except regrow.Unavailable as error:
                print("out of file descriptors" in str(error))
            os.close(taken.pop())
        print(regrow.connect(sys.argv[1]).list_tables())
    """
    assert run_python(program, cluster.path).split() == ["True"] * 16 + ["['t']"]


def test_the_command_is_not_aborted_for_want_of_descriptors(db, cluster):
    for limit in range(5, 19):
        finished = run_limited(cluster, f"--nofile={limit}", "table", "list")
        assert (finished.returncode, "out of file descriptors" in finished.stderr) == (3, True)
    assert run_limited(cluster, "--nofile=32", "table", "list").stdout == "t\n"


def list_tables_in_loop(db):
    return asyncio.run(db.list_tables())


def test_a_database_and_its_tables_can_be_passed_to_a_spawned_child(secured):
    with regrow.connect(secured.path) as db, multiprocessing.get_context("spawn").Pool(1) as pool:
        pool.apply(operator.setitem, (db.table("t"), "from", "child"))
        assert db.table("t")["from"] == b"child"
        assert pool.apply(list_tables_in_loop, (regrow.asyncio.connect(secured.path),)) == ["t"]
        assert db._pools.settings.secret_key not in pickle.dumps(db)
        with db.transaction() as tx, pytest.raises(TypeError, match="pass the database"):
            pool.apply(len, (tx.table("t"),))


def test_each_address_of_a_name_is_tried(secured, monkeypatch):
    text = settings(secured)["node"]["address"]
    (address,) = parse_addresses(text)

    def look_up(name, *_, **__):
        if name != b"db.test":
            raise socket.gaierror(socket.EAI_NONAME, "no such name")
        # One that is silent, one that refuses, and the node's in the form of IPv6.
        return [
            (0, 0, 0, "", each)
            for each in (("127.0.0.2", 0), ("127.0.0.3", 0), ("::ffff:127.0.0.1", 0, 0, 0))
        ]

    def tables_at(name, seconds):
        key_file = secured.path / settings(secured)["client"]["key_file"]
        with regrow.connect(text.replace(address.host, name), key_file=key_file, timeout=seconds) as db:
            return db.list_tables()

    with socket.create_server(("127.0.0.2", address.port)):
        monkeypatch.setattr(socket, "getaddrinfo", look_up)
        assert tables_at("db.test", PROMPTLY) == ["t"]
        error_at_timeout(lambda seconds: tables_at("other.test", seconds), regrow.Unavailable, "no such name")


def test_the_command_and_the_daemons_look_names_up(secured):
    """To Regrow, 127.1 is a name. The C library resolves it without asking anyone."""
    secured.run("down")
    for section in DAEMONS.values():
        address = settings(secured)[section]["address"]
        listen, named = re.sub(r"\w+@", "", address), address.replace("127.0.0.1", "127.1")
        secured.run("set", f"{section}.listen={listen}", f"{section}.address={named}")
    secured.run("up")
    secured.run("put", "t", "k", "v")
    secured.run("backup", "create")
