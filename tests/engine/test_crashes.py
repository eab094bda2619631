"""The controller dies, or its disk fills, at each write in a tuning's life. The history must then be true."""

import os
from itertools import count
from unittest import mock

import pytest

from crossloop.errors import Refused
from tests.engine.sites import VirtualSite, pair
from tests.engine.test_both_backends import BETTER, NEW, OLD
from tests.support import full_disk


class Death(BaseException):
    pass


def dying_at(number):
    """From that write on, nothing reaches the disk, and the process does nothing more of its own."""
    writes, replace = count(1), os.replace

    def write(*arguments):
        if next(writes) >= number:
            raise Death
        replace(*arguments)

    return mock.patch("os.replace", write)


@pytest.mark.parametrize("action", ["apply", "rollback"])
def test_after_a_death_at_any_write_the_history_says_what_is_in_service(tmp_path, action):
    seen = set()
    for write in count(1):
        (folder := tmp_path / str(write)).mkdir()
        with VirtualSite(folder, pair("modbus", 5020)) as site:
            number = site.propose(BETTER, trial=0.05)
            if action == "rollback":
                site.tuner.apply(number)
            try:
                with dying_at(write):
                    site.tuner.apply(number) if action == "apply" else site.tuner.rollback()
                break
            except Death:
                site.restart()
            in_service = site.outcome(number)[0] == "applied"
            assert (site.gains(), list(site.decouplers())) == ((NEW, ["a_b"]) if in_service else (OLD, []))
            verdicts = [new for path, _, new in site.audit() if path == "tuning.a,b"] if write > 3 else []
            assert not verdicts or verdicts[-1].startswith("applied" if in_service else "reverted")
            seen.add(in_service)
    assert seen == {True, False}


def test_a_rollback_works_on_a_full_disk_and_is_recorded_once_there_is_room(tmp_path):
    with VirtualSite(tmp_path, pair("modbus", 5020)) as site:
        number = site.tuner.apply(site.propose(BETTER))["id"]
        with full_disk():
            assert "No space left" in site.tuner.rollback()["warnings"][-1]
            with pytest.raises(Refused, match="No space left"):
                site.tuner.apply(number)
        assert (site.gains(), site.outcome(number)[0]) == (OLD, "applied")
        site.until(lambda: site.outcome(number)[0] == "reverted")
        site.restart()
        assert site.gains() == OLD
