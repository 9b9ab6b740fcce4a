"""A relay on loopback that spoils replies. The server sends one only after its commit."""

import contextlib
import re
import socket
import socketserver
import threading

PAGE = b"<html><h1>Unable to connect \xb5</h1>{</html>"
_HEADERS_FRAME, _RESET_FRAME = 1, 3
_END_STREAM_AND_HEADERS = 5
_STATUS_500 = b"\x8e"  # in HPACK's static table
_INTERNAL_ERROR = b"\0\0\0\2"


class Relay(socketserver.ThreadingTCPServer):
    """`decide(n)` is called while the nth reply is held. It returns None, "drop", "cut", "ragged" or "page"."""

    daemon_threads = True

    def __init__(self, upstream, speaks_grpc, decide):
        super().__init__(("127.0.0.1", 0), None)
        self._upstream, self._speaks_grpc, self._decide = upstream, speaks_grpc, decide
        self.replies = 0
        self.port = self.server_address[1]
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def finish_request(self, client, _):
        with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", self._upstream.port)) as server:
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            threading.Thread(target=_forward, args=(client, server), daemon=True).start()
            with server.makefile("rb") as replies:
                (self._pass_frames if self._speaks_grpc else self._pass_reply)(replies, client)
            client.shutdown(socket.SHUT_RDWR)

    def _next_fault(self):
        self.replies += 1
        return self._decide(self.replies)

    def _pass_reply(self, replies, client):
        head = b""
        while not head.endswith(b"\r\n\r\n"):
            if not (line := replies.readline()):
                return
            head += line
        body = replies.read(int(re.search(rb"content-length: (\d+)", head)[1]))
        spoilt = {
            None: head + body,
            "drop": b"",
            "cut": head + body[:-1],
            "ragged": b"HTTP/1.0 200 OK\r\n\r\n" + body[:-1],  # with no length, only the JSON shows the cut
            "page": b"HTTP/1.0 500 Unable to connect\r\nContent-Type: text/html\r\n\r\n" + PAGE,
        }
        client.sendall(spoilt[self._next_fault()])

    def _pass_frames(self, replies, client):
        streams = set()
        while len(head := replies.read(9)) == 9:
            frame, stream = head + replies.read(int.from_bytes(head[:3])), head[5:]
            if head[3] == _HEADERS_FRAME and stream not in streams:
                streams.add(stream)
                spoilt = {
                    "drop": b"",
                    "cut": frame + _frame(_RESET_FRAME, 0, stream, _INTERNAL_ERROR),
                    "ragged": frame[:-1],
                    "page": _frame(_HEADERS_FRAME, _END_STREAM_AND_HEADERS, stream, _STATUS_500),
                }
                if fault := self._next_fault():
                    client.sendall(spoilt[fault])
                    return
            client.sendall(frame)


def _frame(kind, flags, stream, payload):
    return len(payload).to_bytes(3) + bytes([kind, flags]) + stream + payload


def _forward(source, target):
    with contextlib.suppress(OSError):
        while data := source.recv(65536):
            target.sendall(data)
        target.shutdown(socket.SHUT_RDWR)
