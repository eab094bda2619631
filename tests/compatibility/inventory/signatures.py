"""How a Python function is called, and what an object has."""

import inspect
from inspect import Parameter

_SPECIAL = {"__call__", "__getitem__", "__iter__", "__len__", "__add__", "__sub__", "__mul__", "__truediv__", "__neg__"}


def call_facts(function):
    yield "awaited" if inspect.iscoroutinefunction(function) else "called"
    try:
        parameters = [one for one in inspect.signature(function).parameters.values() if one.name != "self"]
    except ValueError:  # One that is built in, such as an exception's constructor.
        return
    for position, one in enumerate(parameters, start=1):
        if one.kind in (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD):
            yield "*" if one.kind is Parameter.VAR_POSITIONAL else "**"
            continue
        yield one.name
        if one.kind is not Parameter.KEYWORD_ONLY:
            yield f"{one.name} at {position}"
        if one.default is Parameter.empty:
            yield f"needs {one.name}"
        elif isinstance(one.default, str | int | float):
            yield f"{one.name} = {float(one.default) if type(one.default) is int else one.default}"


def public_names(thing):
    """Without those that any exception or tuple has."""
    inherited = {name for base in (Exception, tuple) if _is_a(thing, base) for name in dir(base)}
    return [name for name in dir(thing) if name not in inherited and (name in _SPECIAL or not name.startswith("_"))]


def _is_a(thing, base):
    return issubclass(thing if inspect.isclass(thing) else type(thing), base)


def member_facts(subject, thing, names):
    for name in names:
        if hasattr(thing, name):
            yield subject, f".{name}"
            if inspect.isroutine(member := getattr(thing, name)) and callable(member) and name not in _SPECIAL:
                yield from ((f"{subject}.{name}", fact) for fact in call_facts(member))
