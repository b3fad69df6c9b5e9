import enum
import random
from collections.abc import MutableMapping

import pytest

import regrow

from support import number, run_python


def test_the_shortest_program(db, cluster):
    program = """
        import sys, regrow
        with regrow.connect(sys.argv[1]).transaction() as tx:
            tx.table("t")[b"key"] = b"value"
    """
    run_python(program, cluster.path)
    assert cluster.run("get", "t", "key") == "value\n"


@pytest.fixture(params=["alone", "in a transaction"])
def table(request, db):
    if request.param == "alone":
        yield db.table("t")
    else:
        with db.transaction() as tx:
            yield tx.table("t")


def test_a_table_is_a_mapping(table):
    assert isinstance(table, MutableMapping)
    assert not table
    table.update({b"b": b"2", b"": b""}, a="1")
    table.update([(b"c", bytearray(b"3"))])
    assert table
    assert table == {b"": b"", b"a": b"1", b"b": b"2", b"c": b"3"}
    assert len(table) == 4
    assert list(table) == list(table.keys()) == [b"", b"a", b"b", b"c"]
    assert list(reversed(table)) == [b"c", b"b", b"a", b""]
    assert list(table.values()) == [b"", b"1", b"2", b"3"]
    assert list(table.scan(b"b", keys_only=True)) == [(b"b", b""), (b"c", b"")]
    assert (b"a", b"1") in table.items()
    assert b"2" in table.values()
    assert b"" in table
    assert b"z" not in table
    assert (table.get(b""), table.get(b"z"), table.get(b"z", 5)) == (b"", None, 5)
    assert (table.setdefault(b"a", b"9"), table.setdefault(b"d", b"4")) == (b"1", b"4")
    assert (table.pop(b"d"), table.pop(b"d", None), table.popitem()) == (b"4", None, (b"", b""))
    del table[b"a"]
    for use in (table.__getitem__, table.__delitem__, table.pop):
        with pytest.raises(KeyError):
            use(b"a")
    table.clear()
    with pytest.raises(KeyError):
        table.popitem()


def test_text_and_tuples_are_keys(table):
    table["é"] = "ü"
    table["city", 7] = memoryview(b"abcd")[::2]
    assert dict(table.items()) == {"é".encode(): "ü".encode(), regrow.pack("city", 7): b"ac"}
    assert [regrow.unpack(key) for key, _ in table.scan(prefix=("city",))] == [("city", 7)]
    with pytest.raises(TypeError, match="bytes, str or a tuple, not int"):
        table[7] = b""
    with pytest.raises(TypeError, match="bytes or str, not int"):
        table[b"k"] = 7


def test_parts_of_values(table):
    assert table.insert(b"k", b"ab" + bytes(8))
    assert not table.insert(b"k", b"other")
    table.patch(b"k", 1, b"X")
    assert table.add(b"k", -5, offset=2) == -5
    assert table.add(b"k", 1, offset=2, size=1) == -4
    assert table.get(b"k", length=2) == b"aX"
    assert number(table.get(b"k", offset=2)) == -4
    with pytest.raises(KeyError):
        table.add(b"none", 1)
    with pytest.raises(KeyError):
        table.patch(b"none", 0, b"")


def test_scans_and_deletes_agree_with_a_model(table):
    rng = random.Random(3)

    def any_key():
        return bytes(rng.choices([0, 1, 255], k=rng.randrange(4)))

    def any_range():
        start, stop, prefix = (rng.choice([None, any_key()]) for _ in range(3))
        keys = [key for key in sorted(model) if key >= (start or b"") and key.startswith(prefix or b"")]
        return {"start": start, "stop": stop, "prefix": prefix}, [k for k in keys if stop is None or k < stop]

    model = {}
    for _ in range(30):
        rows = {any_key(): rng.randbytes(3) for _ in range(10)}
        table.update(rows)
        model |= rows
        for _ in range(10):
            bounds, keys = any_range()
            reverse, limit = rng.random() < 0.5, rng.choice([None, 0, 1, 5])
            expected = [(key, model[key]) for key in sorted(keys, reverse=reverse)[:limit]]
            assert list(table.scan(**bounds, reverse=reverse, limit=limit)) == expected
        bounds, keys = any_range()
        assert table.delete_range(**bounds) == len(keys)
        model = {key: value for key, value in model.items() if key not in keys}


@pytest.mark.parametrize("reverse", [False, True])
def test_a_scan_pages_even_over_the_longest_keys(table, reverse):
    # Each row fills a page.
    keys = [b"a", b"a\0", b"a" * 1024, b"b" + b"\xff" * 1023, b"c", b"\xff" * 1024]
    table.update((key, key[:1] * (1 << 20)) for key in keys)
    keys.sort(reverse=reverse)
    assert [(key, value[-1:]) for key, value in table.scan(reverse=reverse)] == [(k, k[:1]) for k in keys]
    assert [key for key, _ in table.scan(reverse=reverse, limit=4)] == keys[:4]
    assert len(list(table.scan(stop=b"a" * 1024 + b"\0", reverse=reverse))) == 3


def test_an_update_may_be_larger_than_a_batch(table):
    table.update(((i,), b"") for i in range(20000))
    assert [regrow.unpack(key)[0] for key in table] == list(range(20000))


def test_the_largest_value(table):
    value = random.Random(4).randbytes(16 << 20)
    table[b"k"] = value
    is_same = table[b"k"] == value
    assert is_same


def test_what_is_past_a_limit_is_refused_and_harms_nothing(table):
    table[b"kept"] = b""
    for refused in (
        lambda: table.put(bytes(1025), b""),
        lambda: table.put(b"k", bytes((16 << 20) + 1)),
        lambda: table.scan(prefix=bytes(1025)),
        lambda: table.update([(b"fine", b""), (bytes(1025), b"")]),
    ):
        with pytest.raises(regrow.TooLarge, match="limit"):
            refused()
    for wrong in (
        lambda: table.add(b"k", 1, size=3),
        lambda: table.add(b"k", 2**63),
        lambda: table.get(b"k", offset=-1),
        lambda: table.scan(limit=-1),
        lambda: table.scan(for_update=True, read_committed=True),
    ):
        with pytest.raises(regrow.InvalidArgument):
            wrong()
    assert list(table) == [b"kept"]


def test_a_batch_has_limits():
    for count, add in [
        (65536, lambda batch, i: batch.get("t", b"")),
        (256, lambda batch, i: batch.get(str(i), b"")),
        (3, lambda batch, i: batch.put("t", b"", bytes(16 << 20))),
    ]:
        batch = regrow.Batch()
        for i in range(count):
            add(batch, i)
        with pytest.raises(regrow.TooLarge, match="split it"):
            add(batch, count)
        assert len(batch) == count


def test_add_does_not_take_text_for_a_counter(db):
    table = db.table("t")
    table["page"] = '{"views": 1}'
    with pytest.raises(regrow.InvalidArgument, match=r"holds 12 bytes.*offset"):
        table.add("page", 1)
    assert table["page"] == b'{"views": 1}'
    table["pair"] = bytes(8)
    assert table.add("pair", 7, offset=0, size=4) == 7
    table["small"] = bytes(2)
    assert table.add("small", -1, size=2) == -1


def test_a_batch_gives_a_result_for_each_operation(db):
    db.create_table("u")
    batch = regrow.Batch().put("t", "a", bytes(8)).insert("u", "b", "xy").insert("u", "b", "z")
    batch.add("t", "a", 7).add("t", "none", 7).patch("u", "b", 1, "Y").get("u", "b").get("t", "b")
    batch.delete("t", "a").delete("t", "a").delete_range("u")
    assert db.execute(batch) == [None, True, False, 7, None, True, b"xY", None, True, False, 1]
    assert db.execute(regrow.Batch()) == []
    with db.transaction() as tx:
        for use in (db.execute, tx.execute, tx.commit):
            with pytest.raises(TypeError, match="Batch, not in a list"):
                use([])


def test_a_required_operation_undoes_its_batch(db):
    with pytest.raises(regrow.ConditionFailed):
        db.execute(regrow.Batch().put("t", "a", "1").get("t", "none", required=True))
    assert not db.table("t")


def test_round_trips(db, proxy):
    with regrow.connect(proxy.address) as client:
        client.table("t")["a"] = "1"
        client.table("t").get("a")
        client.table("t").update({(i,): b"" for i in range(1000)})
        with client.transaction() as tx:
            tx.commit(regrow.Batch().delete("t", "a").put("t", "b", "2"))
        with client.transaction():
            pass
    assert proxy.kinds() == ["commit"] * 4


def test_tables_are_made_and_dropped_only_when_asked(db):
    with pytest.raises(regrow.UnknownTable, match="create_table"):
        db.table("größe")[b"k"] = b""
    with pytest.raises(regrow.UnknownTable):
        list(db.table("größe").scan(limit=0))
    db.create_table("größe")[b"k"] = b""
    with pytest.raises(regrow.AlreadyExists):
        db.create_table("größe")
    assert b"k" in db.create_table("größe", exist_ok=True)
    assert db.list_tables() == ["größe", "t"]
    db.drop_table("größe")
    db.drop_table("größe", missing_ok=True)
    with pytest.raises(regrow.UnknownTable):
        db.drop_table("größe")
    assert not db.table(enum.StrEnum("Name", "t").t)


def test_a_mark_names_a_point_of_history(db, cluster):
    db.mark("from Python")
    assert "from Python" in cluster.run("history", "--marks")
    with pytest.raises(regrow.InvalidArgument, match="not a mark name"):
        db.mark("")


@pytest.mark.parametrize("name", ["", "a\nb", "a\n", "é" * 65, "\ud800"])
def test_wrong_names(db, name):
    for use in (db.table, db.create_table, lambda name: regrow.Batch().get(name, b"")):
        with pytest.raises(regrow.InvalidArgument, match="not a table name"):
            use(name)
