"""The one place that says what an experiment adds to the picture, the report and the folder.

To present a new experiment, write its plots in a module of its own and add an entry to `EXTRAS`
under the estimate that marks it.
"""

from collections.abc import Mapping

from gadgets.core.messages import Estimate
from gadgets.experiments.editing.estimates import Subtraction
from gadgets.experiments.functional.estimates import TimeCourses
from gadgets.experiments.hadamard.estimates import StateOrder
from gadgets.experiments.jpress.estimates import JResolved
from gadgets.experiments.te_averaged.estimates import AcetylFit
from streamer.outputs.experiments.editing import EDITED
from streamer.outputs.experiments.extras import Extras
from streamer.outputs.experiments.functional import FUNCTIONAL
from streamer.outputs.experiments.hadamard import HADAMARD
from streamer.outputs.experiments.jpress import JPRESS
from streamer.outputs.experiments.te_averaged import TE_AVERAGED
from streamer.processing.result import Result

EXTRAS: Mapping[type[Estimate], Extras] = {
    Subtraction: EDITED,
    StateOrder: HADAMARD,
    AcetylFit: TE_AVERAGED,
    JResolved: JPRESS,
    TimeCourses: FUNCTIONAL,
}
"""Of the entries that apply to a result, the first that has panels makes the picture."""


def extras_of(result: Result) -> list[Extras]:
    """The panels, figures and files of each experiment whose estimate the result holds."""
    return [extras for kind, extras in EXTRAS.items() if result.find(kind) is not None]
