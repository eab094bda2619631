import errno
import socket

import pytest

from crossloop.drivers.driver import LinkError
from crossloop.drivers.wire import Wire, explain_os_error, open_socket


def test_closing_resets_the_connection_so_that_the_kernel_sends_nothing_later():
    with socket.create_server(("127.0.0.1", 0)) as server:
        wire = open_socket(*server.getsockname(), timeout=10)
        with server.accept()[0] as device:
            wire.close()
            with pytest.raises(ConnectionResetError):
                device.recv(1)


def test_a_frame_that_cannot_be_sent_whole_loses_the_link():
    ours, theirs = socket.socketpair()
    with ours, theirs:
        wire = Wire(ours)
        with pytest.raises(LinkError, match="stopped taking requests"):
            wire.send(bytes(2 * ours.getsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF)))
        theirs.close()
        with pytest.raises(LinkError, match="closed the connection"):
            wire.send(b"x")


@pytest.mark.parametrize(
    ("error", "words"),
    [
        (socket.gaierror(), "cannot be resolved"),
        (OSError(errno.EHOSTUNREACH, ""), "check its address and the cable"),
        (OSError(errno.EIO, ""), "input/output error"),
    ],
)
def test_an_error_of_the_operating_system_is_put_in_plain_words(error, words):
    assert words in explain_os_error(error)
