"""The keys `index` and `member` of a tag."""

import pytest

from crossloop.config.tags import tag_problems
from tests.drivers.rig import device_for, tag


def node(name, **keys):
    return tag(f"ns=2;s={name}", **keys)


@pytest.mark.parametrize(
    ("protocol", "outputs", "expected"),
    [
        ("opcua", [node("A", index=0), node("A", index=1)], []),
        ("opcua", [node("A", index=1), node("A", index=1)], [("address", "overlaps")]),
        ("opcua", [node("A", member="High")], [("member", "would overwrite its other members")]),
        ("opcua", [node("A", member="A..B")], [("member", "should look like"), ("member", "cannot be an output")]),
        ("opcua", [node("A", index=2**31)], [("index", "no array has")]),
        ("modbus", [tag("hr:0", index=1, member="A")], [("index", "OPC UA only"), ("member", "OPC UA only")]),
    ],
)
def test_the_parts_of_outputs_are_checked_in_the_project(protocol, outputs, expected):
    tags = dict(zip("uv", outputs, strict=False))
    problems = list(tag_problems({"plc": device_for(protocol)}, tags, tags))
    assert [key[-1] for key, _ in problems] == [key for key, _ in expected]
    assert all(cause in message for (_, message), (_, cause) in zip(problems, expected, strict=True))
