"""Say when a fit has failed or does not describe the data."""

from collections.abc import Iterator

from gadgets.estimates.fit import Fit
from gadgets.fitting.names import is_metabolite
from gadgets.messages import Notice, Severity


def judge(fit: Fit) -> Iterator[Notice]:
    """What the operator should know before trusting the table."""
    found = [each for name, each in fit.amounts.items() if is_metabolite(name)]
    if not any(each.amplitude > 5 * each.crlb for each in found):
        yield Notice("The fit found no metabolite above the noise.", Severity.FAIL)
    elif not fit.details["converged"]:
        yield Notice("The fit did not converge.")
