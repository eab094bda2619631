import errno
import socket

import pytest

from crossloop.drivers.driver import LinkError
from crossloop.drivers.wire import Wire, explain_os_error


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
