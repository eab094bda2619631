"""Back-calculation: what a block tells the one that drives it. With the state goes a value, in the driver's units.

It is the one mechanism behind a bumpless start, cascade, override control and tracking the PLC. The states are
ordered, so the one that counts among several is their maximum.
"""

from typing import Final

FOLLOWING: Final = 0
"""The demand is being applied. The value does not matter."""
LIMITED: Final = 1
"""Only the value is being applied, because of a limit or a selector. The driver resets its integral towards it."""
OPEN: Final = 2
"""The demand is not being used. The driver takes up the value, ready to go on from it."""
TAKEN: Final = 3
"""As OPEN, and someone else moved the actuator while the link was down."""
UNKNOWN: Final = 4
"""There is no value. The driver holds."""
