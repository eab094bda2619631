"""What is asked of an experiment, and what it says of itself while it runs."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from typing import cast

from crossloop.errors import InputError
from crossloop.runtime.replies import Activity

PROCEDURES = {
    "auto": "crossloop.tuning.auto:AUTO",
    "relay": "crossloop.tuning.relay_design:RELAY",
    "redesign": "crossloop.tuning.redesign:REDESIGN",
}
"""Where each `Procedure` is, by its name. It is imported only when it is used, since it needs the design maths."""
INTERRUPTED = "it was interrupted"
ONE_PI = "averaging level control tunes the PI of one loop"
CASES = ("1", "2", "3", "fit")


@dataclass(frozen=True)
class Request:
    procedure: str
    """One of `PROCEDURES`."""
    name: str
    """A loop or a decoupler."""
    amplitude: str | None = None
    """How far each mv may move: a number, a share of span such as `5%`, or a list such as `valve=2,drive=5%`."""
    band: str | None = None
    """How far each pv may move, likewise. Either is proposed from the spans and the noise if it is left out."""
    apply: bool = False
    case: str | None = None
    """For a redesign, the one candidate to consider."""
    timeout: float | None = None
    """The longest that the loops may be held, in seconds."""
    tail: float | None = None
    """For a redesign, how long to record after each pulse, in seconds."""
    ms: float = 1.6
    objective: str = "balanced"
    controller: str | None = None
    """`pi` or `pid`. Left out, what the loops have now."""
    structure: str = "auto"
    noise_gain: float = 10.0
    max_deviation: float | None = None
    """How far a level may leave its set point, in its own unit. With `load_step`, it asks for averaging control."""
    load_step: float | None = None
    """The step of the load, as a change of the mv."""

    def __post_init__(self) -> None:
        sizes = self.max_deviation, self.load_step
        if sizes == (None, None):
            return
        if not all(size and 1e-20 <= size <= 1e20 for size in sizes):
            raise InputError("averaging level control needs both --max-deviation and --load-step, each above zero")
        if self.procedure == "redesign" or "," in self.name or self.controller not in (None, "pi"):
            raise InputError(ONE_PI)


@dataclass(frozen=True)
class Progress:
    phase: str
    share: float
    """Of the whole, from 0 to 1."""
    remaining: float
    """The time that is expected to be left, in seconds."""
    announcement: str
    """What is held, for how long, and how far it may swing."""

    def of(self, user: str, way: str, procedure: str, name: str, loops: Sequence[str]) -> Activity:
        who = {"user": user, "way": way, "procedure": procedure, "name": name, "loops": list(loops)}
        return cast(Activity, who | asdict(self))


Report = Callable[[Progress], None]
Stop = Callable[[], bool]
