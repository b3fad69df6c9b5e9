"""Settings, keys, and several nodes."""

import os
import shutil
import signal
import tomllib

import pytest

import regrow

from support import address_of, closed_port, error_at_timeout, node_address, pid_of, settings, wait_until


def tables_at(*location, **options):
    with regrow.connect(*location, **options) as db:
        return db.list_tables()


@pytest.fixture
def nowhere():
    with closed_port() as holder:
        yield address_of(holder)


def test_each_way_to_name_a_cluster(db, cluster, proxy, nowhere, monkeypatch):
    address = node_address(cluster)
    monkeypatch.setenv("HOME", str(cluster.path.parent))
    for location in (
        "~/cluster",
        cluster.path,
        str(cluster.path / "cluster.toml"),
        address,
        proxy.address.replace("127.0.0.1", "localhost"),
        f"{nowhere}, {address}",
        [address, nowhere],
    ):
        assert tables_at(location) == ["t"]
    with pytest.raises(regrow.InvalidArgument, match="REGROW_CLUSTER"):
        regrow.connect()
    monkeypatch.setenv("REGROW_CLUSTER", str(cluster.path))
    assert tables_at() == ["t"]


def test_variables_come_before_the_file_but_not_for_a_clone(db, cluster, nowhere, tmp_path, monkeypatch):
    (tmp_path / "cluster.toml").write_text(f"[node]\naddress = '{nowhere}'")
    for variable in ("REGROW_NODE_ADDRESS", "REGROW_NODES"):
        with monkeypatch.context() as patch:
            patch.setenv(variable, node_address(cluster))
            assert tables_at(tmp_path) == ["t"]
            (tmp_path / "clone.origin").touch()
            with pytest.raises(regrow.Unavailable, match=f"{nowhere} cannot be reached"):
                tables_at(tmp_path, connect_timeout=0.1)
            (tmp_path / "clone.origin").unlink()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_the_file_as_editors_save_it(db, cluster, tmp_path, encoding, line_end):
    text = "# Café\n" + (cluster.path / "cluster.toml").read_text()
    (tmp_path / "cluster.toml").write_bytes(text.replace("\n", line_end).encode(encoding))
    assert tables_at(tmp_path) == ["t"]
    assert cluster.run("table", "list", "-c", tmp_path) == "t\n"


@pytest.mark.parametrize(
    ("encoding", "complaint"),
    [("windows-1250", r":2: the byte '\\xb3' is not UTF-8"), ("utf-16-le", ":1: there is a zero byte")],
)
def test_the_encoding_of_the_file_is_not_guessed(tmp_path, encoding, complaint):
    (tmp_path / "cluster.toml").write_bytes("[client]\r\nkey_file = 'ł.key'".encode(encoding))
    with pytest.raises(regrow.InvalidArgument, match=complaint + ".*save all of the file as UTF-8"):
        tables_at(tmp_path)


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        (None, "no cluster at"),
        ("", "no node.address"),
        ("[node", "not valid TOML"),
        ("node.address = 7", "wrong type"),
        ("node.address = 'host:7400'", "not an address"),
        ("node = {address = 'tcp://127.0.0.1:1', database = 'x'}", "16 digits"),
        ("node.address = 'tcp://127.0.0.1:1'\nclient.key_file = 'none'", "cannot read"),
        ("node.address = 'tcp://127.0.0.1:1'\nclient.key_file = 'cluster.toml'", "not a key file"),
        pytest.param("#" * (2 << 20), "over 1MiB", id="huge"),
    ],
)
def test_a_wrong_file_is_explained(tmp_path, content, complaint):
    if content is not None:
        (tmp_path / "cluster.toml").write_text(content)
    with pytest.raises(regrow.InvalidArgument, match=complaint):
        regrow.connect(tmp_path)


@pytest.mark.parametrize(
    ("address", "options", "complaint"),
    [
        ("tcp://127.0.0.1", {}, "not an address"),
        ("tcp://127.0.0.1:65536", {}, "not an address"),
        ("http://127.0.0.1:1", {}, "not an address"),
        ("ipc://node", {}, "absolute path"),
        ("ipc:///" + "x" * 107, {}, "107 bytes"),
        ("tcp://secret@127.0.0.1:1", {}, "64 digits"),
        ("tcp://secret@127.0.0.1", {}, "not an address"),
        ("tcp://node.invalid:1", {}, "plain text"),
        ([f"tcp://127.0.0.1:{port}" for port in range(1, 18)], {}, "at most 16"),
        ("tcp://127.0.0.1:1", {"timeout": 0}, "above 0"),
        ("tcp://127.0.0.1:1", {"connect_timeout": float("nan")}, "above 0"),
        ("tcp://127.0.0.1:1", {"durability": "safe"}, "'local' or 'remote'"),
    ],
)
def test_wrong_arguments_are_explained_before_any_connection(address, options, complaint):
    with pytest.raises(regrow.InvalidArgument, match=complaint) as caught:
        regrow.connect(address, **options)
    assert "secret" not in str(caught.value)


def test_a_node_of_another_database_gets_no_request(db, proxy, tmp_path):
    (tmp_path / "cluster.toml").write_text(f"[node]\naddress = '{proxy.address}'\ndatabase = '{'1' * 16}'")
    with regrow.connect(tmp_path) as client, pytest.raises(regrow.WrongIdentity, match="1" * 16):
        client.table("t")["a"] = ""
    assert proxy.kinds() == []


def test_a_copy_of_the_folder_does_not_reach_the_original(db, cluster, tmp_path):
    for name in ("cluster.toml", "cluster.home"):
        (tmp_path / name).write_bytes((cluster.path / name).read_bytes())
    with pytest.raises(regrow.WrongIdentity, match=f"regrow up {tmp_path}"):
        tables_at(tmp_path)


def test_another_database_that_takes_the_address_is_not_read(regrow_cluster):
    with regrow.connect(node_address(regrow_cluster)) as client:
        assert client.list_tables() == []
        regrow_cluster.run("down")
        shutil.rmtree(regrow_cluster.path)
        regrow_cluster.run("up", "--set=node.buffer_pool=16MiB")
        with pytest.raises(regrow.WrongIdentity, match="serves database"):
            client.list_tables()


def test_a_port_of_something_else_is_explained(cluster):
    address = settings(cluster)["node"]["http_address"].replace("http", "tcp")
    with pytest.raises(regrow.Unavailable, match=address):
        tables_at(address, connect_timeout=0.3)


def test_keys(regrow_cluster):
    secured = regrow_cluster.path.with_name("secured")

    def run(*arguments):
        return regrow_cluster.run(*arguments, "-c", secured).strip()

    regrow_cluster.run("init", secured)
    run("up")
    with regrow.connect(secured) as admin:
        admin.create_table("t")["a"] = bytes(16 << 20)
    address = tomllib.loads((secured / "cluster.toml").read_text())["node"]["address"]
    key = secured / "reader.key"
    public_key = run("keygen", key)

    with pytest.raises(regrow.Denied, match="needs a key"):
        regrow.connect(address)
    with pytest.raises(regrow.Denied, match=f"does not allow the key {public_key}"):
        tables_at(address, key_file=key)
    plain = "tcp://" + address.partition("@")[2]
    error_at_timeout(lambda seconds: tables_at(plain, timeout=seconds), regrow.Error, "tcp://KEY@HOST:PORT")
    wrong = plain.replace("//", f"//{public_key}@")
    error_at_timeout(
        lambda seconds: tables_at(wrong, key_file=key, timeout=seconds),
        regrow.Unavailable,
        "the key in the address",
    )

    run("key", "allow", "reader", public_key, "--role", "read")
    with regrow.connect(address, key_file=key) as reader:
        wait_until(lambda: is_allowed(reader))
        assert len(reader.table("t")["a"]) == 16 << 20
        with pytest.raises(regrow.Denied):
            reader.table("t")["b"] = ""
        run("key", "revoke", "reader")
        wait_until(lambda: not is_allowed(reader))

    key.chmod(0o640)
    with pytest.raises(regrow.InvalidArgument, match="chmod 600"):
        regrow.connect(secured, key_file=key)


def is_allowed(db):
    try:
        return bool(db.list_tables())
    except regrow.Denied:
        return False


def test_clients_follow_a_takeover_and_never_go_back(regrow_cluster, regrow_db):
    # Without leases, only the client's own choice keeps it from a node that was replaced.
    regrow_cluster.run("set", "node.durability=local")
    regrow_db.create_table("t")
    regrow_db.execute(regrow.Batch().put("t", "node", "old"), durability="remote")
    old = settings(regrow_cluster)
    heir = regrow_cluster.path.with_name("heir")
    with closed_port() as holder:
        heir_address = address_of(holder)
    addresses = [old["node"]["address"], heir_address]

    with regrow.connect(addresses) as db:
        tx = db.transaction()
        tx.table("t")["open"] = ""
        os.kill(pid_of(regrow_cluster, "node"), signal.SIGSTOP)
        shared = [f"--set={name}.address={old[name]['address']}" for name in ("archiver", "backup")]
        shared.append("--set=node.durability=local")
        regrow_cluster.run("up", heir, "--takeover", f"--set=node.address={heir_address}", *shared)
        with pytest.raises(regrow.TransactionLost):
            tx.commit()
        db.table("t")["node"] = "heir"
        assert regrow_cluster.run("scan", "t", "-c", heir) == "node\their\n"

        # Without the other two daemons, the old node cannot learn that it was replaced.
        regrow_cluster.kill("archiver")
        regrow_cluster.kill("backupd")
        os.kill(pid_of(regrow_cluster, "node"), signal.SIGCONT)
        assert regrow_db.table("t")["node"] == b"old"
        with regrow.connect(addresses) as newcomer:
            wait_until(lambda: newcomer.table("t")["node"] == b"heir")
        os.kill(int((heir / "run/node.pid").read_text()), signal.SIGKILL)
        with pytest.raises((regrow.Unavailable, regrow.TransactionLost, regrow.Timeout)):
            db.execute(regrow.Batch().get("t", "node"), timeout=1)
