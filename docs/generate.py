"""Write the block reference and the JSON Schema from the declarations: `make docs`."""

import json
import math
from inspect import getdoc
from pathlib import Path

from crossloop.blocks.catalogue import BLOCKS, LAWS
from crossloop.blocks.core.declaration import OFF, SWITCH, layout_of
from crossloop.blocks.core.function import Block
from crossloop.blocks.decouplers.decoupler import DecouplerBlock
from crossloop.blocks.decouplers.left_inverse import LeftInverse
from crossloop.blocks.io.actuator import Actuator
from crossloop.blocks.io.handshake import Handshake
from crossloop.blocks.io.redundancy import Redundancy
from crossloop.blocks.laws.loop import Loop
from crossloop.config.json_schema import project_schema
from crossloop.config.parameters import format_value
from crossloop.config.wiring import PUBLIC

HEAD = """# Block reference

Generated from the blocks' declarations by `make docs`. [Loops, decouplers and blocks](blocks.md) says how they behave.

An *input* takes a path or a constant. A *parameter* can be set while running, unless it is *fixed*. An *output* has the
block's quality, and a *status* is always good. The units `pv` and `mv` are those of the loop's process variable
and output.
"""


def default(field):
    if field.role in ("output", "status"):
        return ""
    if field.default is None:
        return "required"
    if "left out," in field.help.lower() or math.isnan(field.default):
        return ""
    value = format_value(field, float(field.default))
    return f"{value:g}" if isinstance(value, float) else f"`{str(value).lower()}`"


def allowed(field):
    limits = ((">", field.above), ("≥", field.at_least), ("<", field.below), ("≤", field.at_most))
    parts = [f"{sign} {limit:g}" for sign, limit in limits if limit is not None]
    parts += ["`off`"] if field.default == OFF and default(field) else []
    if field.choices:
        parts = ["true or false"] if field.choices == SWITCH else [f"`{choice}`" for choice in field.choices]
    return ", ".join([f"a list of up to {field.length}", *parts] if field.length else parts)


def section(title, kind, without=None, about=None):
    inherited = layout_of(without).fields if without else {}
    fields = {name: field for name, field in layout_of(kind).named(*PUBLIC).items() if name not in inherited}
    lines = [
        title,
        "",
        about or getdoc(kind).partition("\n")[0],
        "",
        "| Field | Role | Unit | Default | Values | Meaning |",
        "|---" * 6 + "|",
    ]
    for name, field in sorted(fields.items(), key=lambda item: PUBLIC.index(item[1].role)):
        role = "fixed" if field.fixed else field.role
        lines.append(f"| `{name}` | {role} | {field.unit} | {default(field)} | {allowed(field)} | {field.help} |")
    return "\n".join(lines) + "\n"


def block_reference():
    return "\n".join(
        [
            HEAD,
            section("## Loops", Loop),
            *(section(f"### `{name}`", law, Loop) for name, law in LAWS.items()),
            section("## Decouplers", DecouplerBlock),
            section("### `left-inverse`", LeftInverse, DecouplerBlock),
            section("## Small blocks", Block, about="Every kind but the logic ones has this key, beside its `kind`."),
            *(section(f"### `{name}`", kind, Block) for name, kind in BLOCKS.items()),
            section("## Outputs", Actuator),
            section("## Handshake", Handshake, about="The signals of `handshake`."),
            section("## Redundancy", Redundancy, about="The signals of `redundancy`, in a standby pair."),
        ]
    )


if __name__ == "__main__":
    Path(__file__).with_name("block-reference.md").write_text(block_reference(), encoding="utf-8")
    Path(__file__).with_name("project.schema.json").write_text(json.dumps(project_schema(), indent=1) + "\n")
