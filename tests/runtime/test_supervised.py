"""Real children, which are tended on a clock that the test moves."""

import pytest

from crossloop.runtime.system.supervised import SupervisedProcess
from tests.support import wait_until


@pytest.fixture
def supervise():
    made = []
    yield lambda *command: made.append(SupervisedProcess("station", command)) or made[-1]
    for one in made:
        one.stop()


def test_one_that_keeps_failing_waits_twice_as_long_each_time_until_it_has_run_for_a_minute(supervise, caplog):
    station, now = supervise("sh", "-c", "exit 3"), 0
    for lifetime, pause in ((0, 0.5), (0, 1), (0, 2), (61, 0.5)):
        caplog.clear()
        station.tend("settings", now)
        now += lifetime
        wait_until(lambda now=now: station.tend("settings", now) or caplog.messages)
        assert caplog.messages == [f"the station has ended with status 3, and starts again in {pause} s"]
        now += pause


def test_one_that_cannot_be_started_is_tried_again_after_a_minute(supervise, caplog, tmp_path):
    station = supervise(str(tmp_path / "absent"))
    for now in (0, 59, 60):
        station.tend("settings", now)
    assert caplog.messages == ["the station cannot be started: No such file or directory"] * 2
