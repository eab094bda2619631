"""The former home of `pid_problem`."""

from crossloop.config.fallback import pid_problem

__all__ = ["pid_problem"]
