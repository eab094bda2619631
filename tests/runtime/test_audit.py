import json

from crossloop.runtime.state import audit
from crossloop.runtime.system.clock import Clock


def record(folder, value):
    assert audit.Audit(folder, Clock()).record("ann", "web", {"loops.a.sp": {"old": 0, "new": value}}) is None


def test_a_line_that_was_cut_short_does_not_swallow_the_next(tmp_path):
    (file := tmp_path / "audit.jsonl").write_text('{"format": 1, "ti')
    record(tmp_path, 7)
    assert json.loads(file.read_text().splitlines()[1])["new"] == 7


def test_the_nine_newest_full_files_are_kept_in_order(tmp_path, monkeypatch):
    monkeypatch.setattr(audit, "_FILE_SIZE", 1)
    for value in range(11):
        record(tmp_path, value)
    kept = {file.name: json.loads(file.read_text())["new"] for file in tmp_path.iterdir()}
    assert kept == {f"audit.jsonl.{age}": 11 - age for age in range(1, 10)}
