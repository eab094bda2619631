"""The names of docs/api.md, with their signatures and public attributes, and what their results hold."""

import inspect
import pkgutil
import re
from contextlib import suppress
from itertools import product

import numpy as np

from tests.compatibility.inventory.keys import keys
from tests.compatibility.inventory.signatures import call_facts, member_facts, public_names


def documented_names(page):
    """From the rows of the page's table that begin with a module."""
    rows = re.findall(r"^\| `(crossloop[\w.]*)` \|([^|]*)\|", page, re.MULTILINE)
    return [f"{module}:{name}" for module, cell in rows for name in re.findall(r"`(\w+)`", cell)]


def facts(site):
    for name in (site.folder / "names.txt").read_text().split():
        try:
            thing = pkgutil.resolve_name(name)
        except (ImportError, AttributeError):
            continue
        yield from ((name, fact) for fact in call_facts(thing))
        if inspect.isclass(thing):
            yield from member_facts(name, thing, public_names(thing))
            yield from ((name, f"a kind of {base.__name__}") for base in _built_in_bases(thing))
    yield from _declarations()
    for subject, result in _results(site).items():
        attributes = keys(result) if isinstance(result, dict) else (f".{name}" for name in public_names(result))
        yield from ((subject, attribute) for attribute in attributes)


def _built_in_bases(kind):
    """What an `except` clause may catch it by."""
    return [base for base in kind.__mro__[:-1] if base.__module__ == "builtins"]


def _declarations():
    """`wire` and `parameter` take their keywords as `**`, so a signature does not show them."""
    from crossloop.blocks import parameter, wire

    keywords = {"default": 1, "unit": "s", "above": 0, "at_least": 0, "below": 2, "at_most": 2, "choices": ("a", "b")}
    for declare, keyword in product((wire, parameter), keywords):
        with suppress(TypeError):
            declare("A field.", **{keyword: keywords[keyword]})
            yield f"crossloop.blocks:{declare.__name__}", keyword


def _results(site):
    """An instance has attributes that its class does not show."""
    from crossloop.config.model import read_model
    from crossloop.design import design, identify

    time, valve, flow = np.loadtxt(site.folder / "trend.csv", delimiter=",", skiprows=1, unpack=True)
    found = identify(time, {"valve": valve}, {"flow": flow})
    model = read_model(site.folder / "model.toml")
    designed = design(model, method="simc", structure="inverted")
    return {
        "identify()": found,
        "identify().uncertainty[]": found.uncertainty["flow", "valve"],
        "identify().outputs[]": found.outputs["flow"],
        "read_model()": model,
        "read_model()[]": model["top", "reflux"],
        "design()": designed,
        "design().as_dict()": designed.as_dict(),
        "design().controller": designed.controller,
        "design().controller.loops[]": designed.controller.loops[0],
        "design().controller.decoupler": designed.controller.decoupler,
        "design().closed_loop": designed.closed_loop,
        "design().closed_loop.margins()[]": designed.closed_loop.margins()[0],
        "design().closed_loop.responses()": designed.closed_loop.responses("setpoint", 50),
    }
