"""A unit's turn on its line."""

import threading

import pytest

from crossloop.config.devices import ModbusDevice
from crossloop.drivers import make_driver
from crossloop.drivers.driver import LinkError
from tests.support import free_port


def test_a_turn_that_cannot_open_the_line_gives_it_back():
    driver = make_driver(ModbusDevice(protocol="modbus", host="127.0.0.1", port=free_port()), [], [])
    with pytest.raises(LinkError, match="connection refused"), driver.turn():
        pass
    next_turn = threading.Thread(target=driver.disconnect, daemon=True)
    next_turn.start()
    next_turn.join(5)
    assert not next_turn.is_alive()
