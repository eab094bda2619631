"""The source for a project's PLC, in the language that suits it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from crossloop.config.devices import Device, S7Device
from crossloop.config.duration import format_duration
from crossloop.config.project import Project
from crossloop.errors import InputError, suggest
from crossloop.plc.election import MAX_TIMEOUT_MS
from crossloop.plc.fb41 import IN_FALL_BACK, left_behind
from crossloop.plc.job import Job, Printed, timeout_ms
from crossloop.plc.outputs import handed_outputs
from crossloop.plc.parts import function_blocks
from crossloop.plc.program import FunctionBlock
from crossloop.plc.proposal import propose_handshake
from crossloop.plc.siemens import scl_source, stl_source
from crossloop.plc.st import st_source
from crossloop.plc.terms import CYCLE


class Language(NamedTuple):
    source: Callable[[Job], Printed]
    suffix: str
    """That of its files."""
    for_s7: bool
    """It is laid out from S7 addresses. The others are for any other protocol."""


LANGUAGES = {
    "stl": Language(stl_source, ".awl", True),
    "scl": Language(scl_source, ".scl", True),
    "st": Language(st_source, ".st", False),
}
_USUAL_CYCLES = (100, 50, 20, 10, 5, 2, 1)
"""In ms. OB35 runs at the first unless it is told otherwise."""
_JITTER = 1.5
"""A beat may take this many periods without any fault."""
_FIRST_CLASSIC_SLOT = 2
"""An S7-300 or S7-400 has its CPU in this slot or a later one. An S7-1200 or S7-1500 answers in slot 0 or 1."""


@dataclass(frozen=True)
class PlcSource:
    text: str
    blocks: list[str]
    """Those that compiling it creates or replaces."""
    cycle: float
    warnings: list[str]
    language: str
    called: str
    """What has to run in each cycle."""


def plc_source(
    project: Project,
    fb: int | None = None,
    instance_db: int | None = None,
    cycle: float | None = None,
    german: bool = False,
    language: str | None = None,
    device: str | None = None,
) -> PlcSource:
    """Raises InputError if the project has nothing for a PLC, or nothing that this language can express."""
    blocks = function_blocks(project)
    device = _device(project, blocks, device)
    language = _language(project, device, language, german)
    cycle_ms = _cycle(project, cycle)
    timed = [_timed(block, cycle_ms) for block in blocks if block.device == device]
    job = Job(project, device, timed, cycle_ms, fb, instance_db, german)
    printed = LANGUAGES[language].source(job)
    warnings = [*_misfits(job, language), *printed.warnings, *_left_out(job, blocks)]
    return PlcSource("\r\n".join(printed.lines), printed.blocks, cycle_ms / 1000, warnings, language, printed.called)


def _device(project: Project, blocks: list[FunctionBlock], asked: str | None) -> str:
    devices = list(dict.fromkeys(block.device for block in blocks))
    if not devices:
        if any(isinstance(project.devices[project.tags[name].device], S7Device) for name in project.sources):
            raise InputError(propose_handshake(project))
        raise InputError(
            f"{project.path}: has no [handshake], without which the PLC cannot tell that the controller has failed; "
            "docs/deployment.md shows the table and its tags"
        )
    if asked is not None and asked not in devices:
        raise InputError(f"--device {asked}: {project.path} has nothing to export for it; {suggest(asked, devices)}")
    return asked or devices[0]


def _takes_stl(device: Device) -> bool:
    return isinstance(device, S7Device) and device.slot >= _FIRST_CLASSIC_SLOT


def _language(project: Project, name: str, asked: str | None, german: bool) -> str:
    device = project.devices[name]
    on_s7 = isinstance(device, S7Device)
    language = (asked or ("st" if not on_s7 else "stl" if german or _takes_stl(device) else "scl")).lower()
    if language not in LANGUAGES:
        raise InputError(f"there is no language '{language}'; {suggest(language, LANGUAGES)}")
    if on_s7 and not LANGUAGES[language].for_s7:
        raise InputError(f"{project.path}: '{name}' is an s7 device, which takes no plain ST; choose scl or stl")
    if LANGUAGES[language].for_s7 and not on_s7:
        raise InputError(
            f"{project.path}: the PLC's tags are not on an s7 device, and {language.upper()} is laid out from S7 "
            "addresses; choose st"
        )
    return language


def _timed(block: FunctionBlock, cycle_ms: int) -> FunctionBlock:
    return block._replace(inputs=[one._replace(initial=cycle_ms) if one == CYCLE else one for one in block.inputs])


def _cycle(project: Project, asked: float | None) -> int:
    """In ms. The handshake's block must see each beat, and bear with one that is late."""
    timeout, period = timeout_ms(project) if project.handshake else None, 1000 * project.period
    if timeout and timeout > MAX_TIMEOUT_MS:
        raise InputError(f"{project.path}: `beats` times the period is longer than the PLC can time")

    def suits(cycle: int) -> bool:
        return timeout is None or (cycle <= round(period) and (timeout // cycle - 1) * cycle >= _JITTER * period)

    if (usual := next(filter(suits, _USUAL_CYCLES), None)) is None:
        raise InputError(
            f"{project.path}: a PLC that is called every 1ms cannot watch so short a period and so few beats"
        )
    if asked is None:
        return usual
    if abs(1000 * asked - (cycle := max(round(1000 * asked), 1))) > 1e-6:
        raise InputError("--cycle should be a whole number of milliseconds")
    if cycle > MAX_TIMEOUT_MS:
        raise InputError("--cycle is longer than the PLC can time")
    if timeout and not suits(cycle):
        raise InputError(
            f"--cycle {format_duration(asked)} is too slow to watch a heartbeat of {format_duration(project.period)} "
            f"with a timeout of {format_duration(timeout / 1000)}; {usual}ms will do"
        )
    return cycle


def _misfits(job: Job, language: str) -> Iterator[str]:
    """Where the source may not suit the CPU, or an option does not suit the source."""
    device = job.project.devices[job.device]
    if isinstance(device, S7Device) and device.remote_tsap:
        yield (
            f"'{job.device}' has a `remote_tsap`, so its kind of CPU is unknown: STL is for an S7-300 or S7-400, "
            "SCL for an S7-1200 or S7-1500, and a LOGO! or an S7-200 takes neither"
        )
    elif isinstance(device, S7Device) and language == "stl" and not _takes_stl(device):
        yield (
            f"'{job.device}' is in slot {device.slot}, as an S7-1200 or S7-1500 is. The first takes no STL, and the "
            "second would make the data blocks optimised, so that crossloop cannot reach them; choose --language scl"
        )
    options = {"--fb": job.fb, "--instance-db": job.instance_db, "--german": job.german}
    if language != "stl":
        yield from (f"{option} applies only to STL, and has no effect" for option, given in options.items() if given)


def _left_out(job: Job, blocks: list[FunctionBlock]) -> Iterator[str]:
    project = job.project
    for device in dict.fromkeys(block.device for block in blocks if block.device != job.device):
        yield f"'{device}' needs a source too; export it with --device {device}"
    watched = project.handshake.frames[1] if project.handshake else []
    for name in project.sources:
        if project.tags[name].device == job.device and name not in watched:
            yield f"the output '{name}' is not under the `applied` of a [handshake], so the PLC does not watch over it"
    with_pid = {output.name for output in handed_outputs(project) if output.pid and job.has_handshake}
    for name, loop in project.loops.items():
        for what in left_behind(project, name, job.cycle_ms / 1000, IN_FALL_BACK) if loop.mv in with_pid else ():
            yield f"not carried over to the fall-back PID of '{name}': {what}"
