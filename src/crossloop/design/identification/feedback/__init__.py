"""Identification from a record in which controllers were moving the inputs, along with test signals.

It is the direct prediction-error method (Forssell and Ljung, 1999). Feedback carries a disturbance into the inputs, so
a plain output-error fit takes part of the controller for the plant. Here the disturbance has a model of its own, and
the fit minimises what the past cannot predict. The inputs depend only on the past, so that leaves no bias.

    record     the signals, scaled and averaged over blocks
    predictor  the model of the disturbance
    search     the best paths of one output
    unstable   an output that would run away in open loop
    flaws      what a linear model misses
    estimate   the model, its check on data that it did not fit, and the other plants that the data allows
"""

from crossloop.design.identification.feedback.estimate import Estimate, identify_under_feedback

__all__ = ["Estimate", "identify_under_feedback"]
