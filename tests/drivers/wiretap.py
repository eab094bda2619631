"""Peers on loopback that misbehave to order."""

import socket
import struct
import threading
from contextlib import contextmanager, suppress


def _tpkt_size(head):
    return int.from_bytes(head[2:4])


FRAME_SIZE = {
    "modbus": lambda head: 6 + int.from_bytes(head[4:6]),
    "s7": _tpkt_size,
    "opcua": lambda head: int.from_bytes(head[4:8], "little"),
}


def frames(connection, protocol):
    with suppress(OSError):
        while len(head := connection.recv(8, socket.MSG_PEEK | socket.MSG_WAITALL)) == 8:
            yield connection.recv(FRAME_SIZE[protocol](head), socket.MSG_WAITALL)


@contextmanager
def listening(handle, host="127.0.0.1"):
    """Calls `handle` with each connection, on a thread of its own. Gives the port."""
    connections = []

    def serve(connection):
        with connection, suppress(OSError):
            handle(connection)

    def accept():
        with suppress(OSError):
            while True:
                connections.append(listener.accept()[0])
                connections[-1].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                threading.Thread(target=serve, args=connections[-1:], daemon=True).start()

    with socket.create_server((host, 0)) as listener:
        threading.Thread(target=accept, daemon=True).start()
        try:
            yield listener.getsockname()[1]
        finally:
            for end in [listener, *connections]:
                with suppress(OSError):
                    end.shutdown(socket.SHUT_RDWR)


class Tap:
    def __init__(self):
        self.port = None
        self.requests, self.replies = [], []
        self.alter = lambda reply: reply


@contextmanager
def tap(protocol, port):
    """Stands before the server at `port`, keeps the frames, and passes each reply through `alter`."""
    seen = Tap()

    def relay(client):
        with socket.create_connection(("127.0.0.1", port)) as server:
            replies = frames(server, protocol)
            for request in frames(client, protocol):
                seen.requests.append(request)
                server.sendall(request)
                if (reply := next(replies, None)) is None:
                    return
                seen.replies.append(reply)
                client.sendall(seen.alter(reply))

    with listening(relay) as seen.port:
        yield seen


def with_crc(frame):
    """The bitwise procedure of Modbus over Serial Line V1.02, 6.2.2."""
    crc = 0xFFFF
    for byte in frame:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0xA001 * (crc & 1)
    return frame + struct.pack("<H", crc)
