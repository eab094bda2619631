"""From a recording to a matrix of models with dead time.

Each output is fitted by itself, as the sum of one path per input, an offset, and whatever else the record shows: an
unsettled start, a drift, a load upset. Inside the package, time runs from 0 to 1 and every signal has a range of 1.

    drives      held inputs, and the exact response of a lag to them
    terms       the forms that a path or a disturbance can take
    samples     outliers, and long records condensed to few points
    noise       white noise plus a slow wander: the weights of the fit and the base of its uncertainty
    fitting     least squares for one given set of terms
    scan        the global search over dead time and lag
    search      the local search among the forms of the paths and the disturbances
    selection   which searches are run, and whose model is taken
    verdict     whether one model is better than another
    integral    Acioli's integral least squares
    feedback    the fit of a record in closed loop
    excitation  the reasons to decline
    assessment  uncertainties and warnings
"""

from crossloop.design.identification.excitation import NORMAL_OPERATION
from crossloop.design.identification.identifier import identify
from crossloop.design.identification.record import MAX_SIGNALS
from crossloop.design.identification.result import Identification, NoExcitation, OutputFit
from crossloop.design.model import Uncertainty

__all__ = ["MAX_SIGNALS", "NORMAL_OPERATION", "Identification", "NoExcitation", "OutputFit", "Uncertainty", "identify"]
