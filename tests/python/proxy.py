"""Stands between clients and a node on loopback, and loses a request or its answer when told to."""

import contextlib
import socket
import threading

from regrow._wire import schema

from support import address_of

GREETING_BYTES = 64
LONG_FRAME, COMMAND_FRAME = 2, 4


def is_commit(request):
    kind = request.which()
    return kind in ("createTable", "dropTable") or (kind == "batch" and request.batch.ending == "commit")


class Proxy:
    def __init__(self, node_address):
        self._node = node_address.removeprefix("ipc://")
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._sockets = []
        self._threads = []
        self._trap = None
        self.address = address_of(self._listener)
        self.requests = []  # As dicts, without heartbeats, and the `status` that opens each connection.
        self.verdicts = []  # The answers to `settle`.
        self.is_open = True  # Otherwise it hangs up on each new connection.
        self.sprung = threading.Event()
        self._start(self._accept)

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        shut(self._listener)
        self._threads[0].join()
        shut(*self._sockets)
        for thread in self._threads:
            thread.join()
        for each in (self._listener, *self._sockets):
            each.close()

    def lose_answer(self, wanted=is_commit, then=lambda: None):
        """The node gets the next such request. When it answers, `then` is called, and the client cut off."""
        self._arm("answer", wanted, then)

    def withhold_answer(self, wanted=is_commit):
        """The same, but the connection stays."""
        self._arm("silence", wanted, lambda: None)

    def delay_request(self, wanted=is_commit, then=lambda: None):
        """`then` is called, and the client cut off. The node gets the request only from `deliver_late`."""
        self._arm("request", wanted, then)

    def deliver_late(self):
        """Returns the node's reply."""
        pair = self._delayed
        pair.node.sendall(pair.held_frame)
        assert pair.answered.wait(60)
        return pair.reply

    def shut_out(self):
        self.is_open = False

    def cut(self):
        shut(*self._sockets)

    def kinds(self):
        return [
            request["batch"]["ending"] if "batch" in request else next(iter(request.keys() - _COMMON_FIELDS))
            for request in self.requests
        ]

    def _arm(self, loss, wanted, then):
        self.sprung.clear()
        self._trap = loss, wanted, then

    def _start(self, work, *arguments):
        def run():
            with contextlib.suppress(OSError, EOFError):
                work(*arguments)

        self._threads.append(threading.Thread(target=run))
        self._threads[-1].start()

    def _accept(self):
        while True:
            client, _ = self._listener.accept()
            node = socket.socket(socket.AF_UNIX)
            self._sockets += client, node
            if not self.is_open or node.connect_ex(self._node) != 0:
                shut(client)
                continue
            pair = _Pair(client, node)
            self._start(self._pass_requests, pair)
            self._start(self._pass_replies, pair)

    def _pass_requests(self, pair):
        try:
            for frame, requests in messages(pair.client, pair.node, schema.Request):
                for request in requests:
                    if request.which() not in ("heartbeat", "status"):
                        self.requests.append(request.to_dict())
                    if self._trap and self._trap[1](request):
                        (pair.loss, _, pair.then), self._trap = self._trap, None
                        pair.trapped_id = request.id
                if pair.loss == "request":
                    pair.held_frame, self._delayed = frame, pair
                    pair.then()
                    self.sprung.set()
                    return
                pair.node.sendall(frame)
        finally:
            shut(pair.client)
            if pair.loss != "request":
                shut(pair.node)

    def _pass_replies(self, pair):
        try:
            for frame, replies in messages(pair.node, pair.client, schema.Reply):
                self.verdicts += [reply.committed for reply in replies if reply.which() == "committed"]
                trapped = [reply.to_dict() for reply in replies if reply.id == pair.trapped_id]
                if trapped:
                    pair.reply = trapped[0]
                    pair.answered.set()
                    pair.then()
                    self.sprung.set()
                    if pair.loss != "silence":
                        return
                elif pair.loss != "request":
                    pair.client.sendall(frame)
        finally:
            shut(pair.client, pair.node)


_COMMON_FIELDS = {"id", "timeoutMs", "ticket"}


class _Pair:
    def __init__(self, client, node):
        self.client, self.node = client, node
        self.loss = self.trapped_id = None
        self.answered = threading.Event()
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


def shut(*sockets):
    for each in sockets:
        with contextlib.suppress(OSError):
            each.shutdown(socket.SHUT_RDWR)


def messages(source, sink, struct):
    """Passes ZeroMQ's greeting on, and then gives each frame with the messages in it."""

    def take(count):
        content = b""
        while len(content) < count:
            if not (more := source.recv(count - len(content))):
                raise EOFError
            content += more
        return content

    for _ in range(GREETING_BYTES):
        sink.sendall(take(1))
    while True:
        flags = take(1)
        size = take(8 if flags[0] & LONG_FRAME else 1)
        body = take(int.from_bytes(size))
        yield flags + size + body, [] if flags[0] & COMMAND_FRAME else list(struct.read_multiple_bytes(body))
