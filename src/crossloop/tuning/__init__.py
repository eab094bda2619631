"""Online experiments: measure the running plant, propose a better controller, and swap it in without a bump."""

from crossloop.tuning.backend import LiveBackend
from crossloop.tuning.request import Progress, Request
from crossloop.tuning.tuner import Tuner

__all__ = ["LiveBackend", "Progress", "Request", "Tuner"]
