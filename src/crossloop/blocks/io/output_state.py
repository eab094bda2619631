"""What a link knows of one of its outputs."""

from typing import Final

LOST: Final = 0
"""It cannot be written, and where it stands is unknown."""
LIVE: Final = 1
"""It takes what is sent."""
FRESH: Final = 2
"""It has just been read back: for the first time, or at a value that was last written, acknowledged or not."""
CHANGED: Final = 3
"""It has just been read back at another value: the device restarted, or someone took over."""
