"""Models with exact dead time, identification and controller design.

The public names are imported on first use, so that reading a project does not load scipy.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from crossloop.design.closed_loop import ClosedLoop
    from crossloop.design.controller import Controller, Decoupler, Loop
    from crossloop.design.identification import Identification, identify
    from crossloop.design.model import Model, NoAnswer, Transfer
    from crossloop.design.result import Design
    from crossloop.design.synthesis import design

__all__ = ["ClosedLoop", "Controller", "Decoupler", "Design", "Loop", "Model", "NoAnswer", "Transfer", "design"]
__all__ += ["Identification", "identify"]

_HOMES = {
    "closed_loop": ("ClosedLoop",),
    "controller": ("Controller", "Decoupler", "Loop"),
    "identification": ("Identification", "identify"),
    "model": ("Model", "NoAnswer", "Transfer"),
    "result": ("Design",),
    "synthesis": ("design",),
}


def __getattr__(name: str) -> object:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
