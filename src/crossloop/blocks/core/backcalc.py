"""Back-calculation: what a block tells the one that drives it. With the state goes a value, in the driver's units.

It is the one mechanism behind a bumpless start, cascade, override control and tracking the PLC.
"""

from enum import IntEnum


class Backcalc(IntEnum):
    """The states are ordered by severity, so the one that counts among several is their maximum."""

    FOLLOWING = 0  # The demand is being applied. The value does not matter.
    LIMITED = 1  # A limit or a selector applies only the value. The driver resets its integral towards it.
    OPEN = 2  # The demand is not being used just now. The driver initialises from the value, and its law pauses.
    OVERRIDDEN = 3  # As OPEN, but the PLC or an inner loop has control, so the driver's law starts afresh.
    TAKEN = 4  # As OVERRIDDEN, because someone else has moved the actuator.
    UNKNOWN = 5  # There is no value. The driver holds.
