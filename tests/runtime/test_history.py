import json

import pytest

from crossloop.errors import InputError
from crossloop.runtime.tunings.history import History

APPLIED = {"format": 1, "id": 1, "time": "2030-01-02T03:04:05", "user": "ann", "way": "web", "procedure": "relay"}
APPLIED |= {"name": "a", "loops": ["a"], "outcome": "applied", "reason": "it is better", "controller": {}}


def stored(state, result):
    (state / "tuning" / "1").mkdir(parents=True)
    (state / "tuning" / "1" / "result.json").write_text(json.dumps(result))
    return History(state)


@pytest.mark.parametrize(
    ("warning", "verdict"),
    [
        ("y1 is noisy", "passed"),
        ("the loop 'a' is not in auto, so its settings are untried", "untried"),
        ("the trial was cut short, since y1 went bad", "untried"),
        ("the trial was not seen to its end; see the audit trail", "untried"),
    ],
)
def test_a_result_that_was_stored_without_a_verdict_gets_it_from_its_warnings(tmp_path, warning, verdict):
    """The last three are the words of release 411cedd."""
    assert stored(tmp_path, APPLIED | {"warnings": [warning]}).result(1)["verdict"] == verdict


def test_a_result_that_lacks_a_key_or_is_not_there_is_explained(tmp_path):
    history = stored(tmp_path, APPLIED)
    with pytest.raises(InputError, match=r"result\.json: is damaged"):
        history.result(1)
    with pytest.raises(InputError, match="there is no experiment 2"):
        history.result(2)
    assert history.results() == []


def test_an_experiment_cannot_begin_without_a_place_for_its_record(tmp_path):
    (tmp_path / "tuning").touch()
    with pytest.raises(InputError, match="cannot keep the experiment's record"), History(tmp_path).entry():
        pass
