"""The doubts of a model file in format 1, which has them only as comments: `# PV from MV: doubt; doubt`."""

import math
import re
from dataclasses import replace

from crossloop.design.doubts import DEVIATIONS
from crossloop.design.model import Model, Uncertainty

_MAX_DOUBTS = 1000
"""In characters, for one path."""
_WORDS = ("known", "not identified", "could be hidden", "extrapolated", "faster sampling", "unexplained", "upset")
"""One of these stands in each doubt, which tells it from a remark by the file's owner."""
_GAIN_ERROR = re.compile(r"the gain is only known to (?:±(\d{1,3})%|its order of magnitude)")


def with_commented_doubts(model: Model, text: str) -> Model:
    """The model with the uncertainty that the comments in its file's text state, if it has no other."""
    if model.uncertainty:
        return model
    paths = {f"# {pv} from {mv}": (pv, mv) for pv in model.outputs for mv in model.inputs}
    uncertainty = {}
    for line in text.splitlines():
        head, _, doubts = line.strip().partition(": ")
        if head in paths and doubts.isprintable() and any(words in doubts for words in _WORDS):
            known = _gain_deviation(doubts, model[paths[head]].gain)
            uncertainty[paths[head]] = Uncertainty(known, doubts=tuple(doubts[:_MAX_DOUBTS].split("; ")))
    return replace(model, uncertainty=uncertainty)


def _gain_deviation(doubts: str, gain: float) -> float:
    if doubts.startswith("not identified"):
        return 0.0 if gain else math.inf  # A gain that is not zero has been filled in by hand.
    found = _GAIN_ERROR.search(doubts)
    if not found:
        return 0.0
    return abs(gain) * (int(found[1]) / 100 if found[1] else 1.0) / DEVIATIONS
