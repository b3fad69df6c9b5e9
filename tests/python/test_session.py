"""The rules that take too long, or too odd a node, to meet in a real cluster."""

import math
import zlib

import pytest

import regrow
from regrow import _wire
from regrow._address import Address
from regrow._connection import Target
from regrow._finder import choose
from regrow._plans import Options, Steps
from regrow._session import Broken, Call, Fate, Session
from regrow._wire import Identity


@pytest.fixture
def session():
    session = Session(connect_timeout=10)
    session.on_connected(None)
    return session


def sent(session, now):
    return [
        each for frame in session.take_frames(now) for each in _wire.schema.Request.read_multiple_bytes(frame)
    ]


def kinds(requests):
    return [str(request.which()) for request in requests]


def answer(session, request, **fields):
    session.on_frame(_wire.schema.Reply.new_message(id=request.id, **fields).to_bytes())


def submit_commit(session, now, deadline=math.inf):
    call = Call(_wire.new_request(createTable="t"), lambda reply: reply.done, deadline, needs_ticket=True)
    session.submit(call, now)
    return call


def test_a_commit_takes_a_ticket_of_at_most_five_seconds(session):
    for now, ticket in [(0, b"first"), (5.1, b"second")]:
        submit_commit(session, now)
        (heartbeat,) = sent(session, now)
        answer(session, heartbeat, done=None, ticket=ticket)
        (commit,) = sent(session, now)
        assert commit.ticket == ticket
        answer(session, commit, done=None)
    submit_commit(session, 10)
    heartbeat, commit = sent(session, 10)
    assert (heartbeat.which(), commit.ticket) == ("heartbeat", b"second")

    answer(session, commit, error={"code": "transactionLost"})
    submit_commit(session, 10)
    assert kinds(sent(session, 10)) == ["heartbeat"]


def test_a_receipt_is_as_the_schema_says(session):
    call = submit_commit(session, 0, deadline=2)
    answer(session, *sent(session, 0), done=None, ticket=b"\xab\xcd")
    assert call.receipt is None
    sent(session, 0.5)
    body = bytes.fromhex("abcd 0200000000000000 dc050000")
    assert call.receipt == (body + zlib.crc32(body).to_bytes(4, "little")).hex()


def test_a_refused_heartbeat_fails_the_commit_that_waits_for_it(session):
    call = submit_commit(session, 0)
    answer(session, *sent(session, 0), error={"code": "denied"})
    assert (call.fate, type(call.error)) == (Fate.NEVER_SENT, regrow.Denied)


def test_a_silent_node_is_given_up(session):
    submit_commit(session, 100)
    sent(session, 100)
    session.on_tick(129)
    with pytest.raises(Broken):
        session.on_tick(131)


def test_an_idle_session_sends_nothing(session):
    assert sent(session, 1000) == []


def test_a_frame_holds_at_most_1024_requests(session):
    for _ in range(3000):
        session.submit(Call(_wire.new_request(listTables=None), str, math.inf), 0)
    counts = [len(list(_wire.schema.Request.read_multiple_bytes(frame))) for frame in session.take_frames(0)]
    assert counts == [1024, 1024, 953]


@pytest.mark.parametrize("fields", [{"tables": []}, {"results": []}, {"id": 0}, b"\xff" * 64, bytes(3)])
def test_a_reply_that_does_not_fit_breaks_the_connection(session, fields):
    call = next(Steps(Options(math.inf, 10, None)).execute([regrow.Batch().get("t", "a")]))
    session.submit(call, 0)
    _, request = sent(session, 0)
    if isinstance(fields, dict):
        fields = _wire.schema.Reply.new_message(**{"id": request.id, **fields}).to_bytes()
    with pytest.raises(Broken):
        session.on_frame(fields)
    session.on_disconnected("broke")
    assert call.fate is Fate.CUT_OFF


def test_a_refusal_amid_several_batches_rolls_back(session):
    plan = Steps(Options(math.inf, 10, None)).execute([regrow.Batch().put("t", key, "") for key in "ab"])
    for fields in ({"results": [{}]}, {"error": {"code": "busy"}}):
        session.submit(next(plan), 0)
        answer(session, sent(session, 0)[-1], transactionOpen=True, **fields)
    (rollback,) = sent(session, 0)
    assert (rollback.batch.ending, rollback.batch.step) == ("rollback", 1)
    with pytest.raises(regrow.Busy):
        next(plan)


def test_each_error_of_the_schema_has_its_class():
    general = []
    for code in _wire._CODES.values():
        reply = _wire.schema.Reply.new_message(error={"code": code}).as_reader()
        if type(_wire.read_error(reply, "ab")) is regrow.Error:
            general.append(code)
    assert sorted(general) == ["internal", "malformed", "notFound"]


def test_the_choice_of_a_node():
    a, b = (Address("127.0.0.1", port, None) for port in (1, 2))
    away, denied = regrow.Unavailable(), regrow.Denied()
    at_b = Target(b, 7, 2)
    assert choose(away, {a: Identity(7, 1), b: Identity(7, 2)}) == at_b
    assert choose(at_b, {a: Identity(7, 1), b: away}) == at_b
    assert choose(at_b, {a: Identity(8, 9), b: away}) == at_b
    assert choose(at_b, {a: Identity(7, 2), b: Identity(7, 2)}) == at_b
    assert choose(at_b, {a: Identity(7, 2), b: away}) == Target(a, 7, 2)
    assert choose(away, {a: denied, b: away}) is away
    assert choose(away, {a: denied, b: denied}) is denied
    assert isinstance(choose(away, {a: Identity(7, 1), b: Identity(8, 1)}), regrow.WrongIdentity)
    assert isinstance(at_b.objection(Identity(7, 1)), regrow.Unavailable)
