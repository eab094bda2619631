"""How the last run ended, and whether it left the PLC with control that nobody had handed to it."""

from typing import TypedDict

from crossloop.blocks.core.declaration import Array
from crossloop.blocks.io.handshake import HANDED_BACK, Inhibit, Phase
from crossloop.runtime.program.program import Program
from crossloop.signal_path import HANDSHAKE

_CAUSES = {cause.word: cause for cause in Inhibit}


class LastRun(TypedDict):
    """What holds if the process ends now."""

    clean: bool
    shed: str
    """Why the PLC has control, or `none` if it was handed back on purpose."""


def last_run(program: Program, image: Array, stopped: bool) -> LastRun:
    """`stopped` says that the controller has stopped in order, which hands control back."""
    cause = Inhibit.NONE
    if program.project.handshake:
        phase, last_shed, enabled = (image[program.slot(HANDSHAKE, key)] for key in ("phase", "last_shed", "enabled"))
        if phase != Phase.IN_CONTROL and last_shed not in HANDED_BACK:
            cause = Inhibit(int(last_shed))
        elif enabled and not stopped:  # It may gain control before the state is saved again.
            cause = Inhibit.UNCLEAN_END
    return LastRun(clean=stopped, shed=cause.word)


def resume_shed(program: Program, run: LastRun) -> None:
    """A shed outlasts a restart, so that its alarm stands until control resumes."""
    cause = _CAUSES.get(run["shed"], Inhibit.NONE)
    if program.project.handshake and cause != Inhibit.NONE:
        program.image[[program.slot(HANDSHAKE, "last_shed"), program.slot(HANDSHAKE, "sheds")]] = cause, 1
