"""From the transients and the fit of their mean to changes and time courses.

Every amplitude has the same regressors, so that fitting all transients at once is the same as
reading the amplitudes from each and regressing these. The width is left free in every transient,
which keeps narrowing out of the amplitudes even if it does not follow the assumed response.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gadgets.core.axes import Complex, Real
from gadgets.dsp.alignment import Mask
from gadgets.experiments.functional.covariates import covariates
from gadgets.experiments.functional.design import Design
from gadgets.experiments.functional.estimates import LINEWIDTH, Change, Functional, TimeCourses
from gadgets.experiments.functional.linearised import Filters, read
from gadgets.experiments.functional.regression import Regression, regress
from gadgets.fitting.estimates import Amount
from gadgets.fitting.uncertainty import SUMS

_WINDOWS_IN_SCAN, _FEWEST_IN_WINDOW, _STEPS_IN_WINDOW = 20, 8, 4
"""Chosen: by default a window is a twentieth of the scan, and moves by a quarter of itself."""


@dataclass(frozen=True)
class Courses:
    """Each quantity in each usable transient, less its mean; the linewidth is the last."""

    names: tuple[str, ...]
    values: Real  # (transients, names)
    means: Real
    means_sd: Real
    background: Real  # (transients, shapes), in SDs of the noise


def read_courses(
    fids: Complex,
    filters: Filters,
    amounts: Mapping[str, Amount],
    linewidth_hz: float,
    noise_variance: float,
) -> Courses:
    """Read the metabolites, their sums and the linewidth from FIDs in the frame of the filters."""
    scores = read(np.concatenate([filters.changes, filters.background]), fids)
    scores -= scores.mean(axis=0)
    count = len(filters.names)
    parts = {name: (name,) for name in filters.names} | {
        name: each for name, each in SUMS.items() if name in amounts and name not in filters.names
    }
    members = np.array([[name in each for each in parts.values()] for name in filters.names])
    return Courses(
        (*parts, LINEWIDTH),
        np.column_stack([scores[:, :count] @ members, scores[:, count]]),
        np.array([*(amounts[n].amplitude * amounts[n].measurable for n in parts), linewidth_hz]),
        np.array([*(amounts[name].crlb for name in parts), 0.0]),
        scores[:, count + 1 :] / np.sqrt(noise_variance / 2 or np.inf),
    )


def analyse(
    courses: Courses, design: Design, time_s: Real, used: Mask, window_s: float | None = None
) -> tuple[Functional, TimeCourses]:
    """Fit the design to the `used` transients, which are those that `courses` holds."""
    types, drift = len(design.trial_types), design.drift[used]
    stimulus, bold = design.stimulus[used], design.bold[used]
    others = covariates(courses.background, np.hstack([stimulus, drift]), time_s[used])
    parts = [
        _fitted(values, each, drift, others, time_s[used])
        for values, each in ((courses.values[:, :-1], stimulus), (courses.values[:, -1:], bold))
    ]
    effects, effects_sd, shares, cleaned, model = map(np.hstack, zip(*parts, strict=True))
    raised = shares.sum(axis=0)
    rest = np.where(courses.means > raised, courses.means - raised, np.nan)
    rest[courses.means <= 0] = np.nan
    percent = 100 * effects / rest
    # The level at rest has the error of the mean, and that of the effect which is taken from it.
    sd_percent = np.hypot(100 * effects_sd * (1 + shares / rest), percent * courses.means_sd) / rest
    changes = {
        design.trial_types[row]: {
            name: Change(float(percent[row, column]), float(sd_percent[row, column]))
            for column, name in enumerate(courses.names)
        }
        for row in range(types)
        if design.trial_types[row] not in design.confounded
    }
    traces = 100 * (cleaned + raised) / rest, 100 * (model + raised) / rest
    windows = _windows(courses.names, *traces, design, time_s, used, window_s, float(rest[-1]))
    return Functional(changes), windows


def _fitted(
    values: Real, stimulus: Real, drift: Real, others: Real, time_s: Real
) -> tuple[Real, Real, Real, Real, Real]:
    """Effects, their SDs and their shares of the mean; the values without covariates; the model."""
    types, wanted = stimulus.shape[1], np.hstack([stimulus, drift])
    regressors = np.hstack([wanted, others])
    if types:
        found = regress(values, regressors, time_s)
    else:
        found = Regression(np.linalg.lstsq(regressors, values)[0], values[:0])
    own, theirs = np.split(found.coefficients, [wanted.shape[1]])
    shares = stimulus.mean(axis=0)[:, None] * own[:types]
    return own[:types], found.sd[:types], shares, values - others @ theirs, wanted @ own


def _windows(
    names: tuple[str, ...],
    percent: Real,
    model: Real,
    design: Design,
    time_s: Real,
    used: Mask,
    window_s: float | None,
    linewidth_hz: float,
) -> TimeCourses:
    count = len(time_s)
    spacing_s = float(np.median(np.diff(time_s)))
    usual = max(count // _WINDOWS_IN_SCAN, _FEWEST_IN_WINDOW)
    size = min(max(round(window_s / spacing_s), 1) if window_s else usual, count)
    step = max(size // _STEPS_IN_WINDOW, 1)
    starts = np.unique([*range(0, count - size, step), count - size])
    before = np.cumsum([0, *used])
    firsts, ends = before[starts], before[starts + size]
    firsts, ends = firsts[ends > firsts], ends[ends > firsts]

    def means(values: Real) -> Real:
        sums = np.cumsum(np.vstack([np.zeros(values.shape[1]), values]), axis=0)
        return ((sums[ends] - sums[firsts]) / (ends - firsts)[:, None]).T

    scatter = np.sqrt(np.mean(np.diff(percent - model, axis=0) ** 2, axis=0) / 2)
    return TimeCourses(
        size * spacing_s,
        float(time_s[-1]) + spacing_s,
        means(time_s[used, None])[0],
        ends - firsts,
        dict(zip(design.trial_types, means(design.stimulus[used]), strict=True)),
        dict(zip(names, means(percent), strict=True)),
        dict(zip(names, scatter[:, None] / np.sqrt(ends - firsts), strict=True)),
        dict(zip(names, means(model), strict=True)),
        linewidth_hz,
    )
