"""What a model's uncertainty means for a design: what to refuse, what to leave out, and what to tell the user."""

from collections.abc import Collection, Iterable
from dataclasses import replace

from crossloop.design.model import ZERO, Model, Uncertainty

DEVIATIONS = 2.0
"""The plant is taken to lie within this many standard deviations of the model."""


def sign_in_doubt(model: Model, pv: str, mv: str) -> bool:
    """Whether the uncertainty of a path's gain reaches zero."""
    known = model.uncertainty.get((pv, mv))
    return known is not None and known.gain > 0 and DEVIATIONS * known.gain >= abs(model[pv, mv].gain)


def unknown_direction(plant: Model) -> str | None:
    """Why a plant that is paired along its diagonal gets no design, if the sign of a paired path is not known."""
    for pv, mv in zip(plant.outputs, plant.inputs, strict=True):
        if sign_in_doubt(plant, pv, mv):
            gain, error = plant[pv, mv].gain, DEVIATIONS * plant.uncertainty[pv, mv].gain
            return (
                f"it is not known whether {mv} raises or lowers {pv}: the gain is {gain:.3g} ± {error:.3g}. "
                f"A controller might act in the wrong direction. Test {mv} again, with larger or longer steps"
            )
    return None


def unknown_paths(model: Model) -> list[tuple[str, str]]:
    """The pv and mv of each path that is not zero, and whose sign is not known."""
    return [(pv, mv) for pv, mv, _ in model.paths() if sign_in_doubt(model, pv, mv)]


def known_part(model: Model) -> Model:
    """The model with zero in place of each path whose sign is not known."""
    return without(model, unknown_paths(model))


def rough_cross_paths(plant: Model) -> list[tuple[str, str]]:
    """The pv and mv of each path off the diagonal that is not known well enough for a decoupler.

    A term for the gain k leaves |g − k| of a true gain g. That is less than |g| only if g is above half of k.
    """
    return [
        (pv, mv)
        for pv, mv, path in plant.paths()
        if plant.outputs.index(pv) != plant.inputs.index(mv)
        and (known := plant.uncertainty.get((pv, mv)))
        and DEVIATIONS * known.gain > abs(path.gain) / 2
    ]


def without(model: Model, paths: Collection[tuple[str, str]]) -> Model:
    """The model with zero in place of these paths, each given by its pv and mv."""
    terms = [[ZERO if (pv, mv) in paths else model[pv, mv] for mv in model.inputs] for pv in model.outputs]
    return replace(model, terms=terms) if paths else model


def with_doubt(model: Model, pvs: Iterable[str], source: str, doubt: str) -> Model:
    """The model with one more doubt about the paths from one input to these pvs."""
    known = {(pv, source): model.uncertainty.get((pv, source), Uncertainty(0.0)) for pv in pvs}
    doubted = {path: replace(each, doubts=(*each.doubts, doubt)) for path, each in known.items()}
    return replace(model, uncertainty={**model.uncertainty, **doubted})


def doubts(model: Model) -> list[str]:
    """A sentence for each path that is in doubt."""
    unknown, found = unknown_paths(model), []
    for (pv, mv), known in model.uncertainty.items():
        if about := [*known.doubts, *(["its sign is not known"] if (pv, mv) in unknown else [])]:
            found.append(f"the path from {mv} to {pv} is in doubt: {'; '.join(about)}")
    return found
