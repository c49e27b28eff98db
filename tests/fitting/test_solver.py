"""The separable solver and the baseline, against SciPy and explicit algebra."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import least_squares, nnls

from gadgets.fitting.baseline import Baseline, spline_curves
from gadgets.fitting.solver import Priors, nonnegative_solve, solve
from gadgets.fitting.uncertainty import amplitude_covariance

TIME = np.linspace(0, 5, 200)


def decays(rates):
    columns = np.exp(-np.outer(rates, TIME))
    return columns, lambda amplitudes: -TIME * columns * amplitudes[:, None]


def no_priors(upper=50.0):
    return Priors(np.full(2, np.inf), np.zeros(2), np.full(2, upper), np.zeros((0, 2)))


@given(st.integers(0, 10_000), st.integers(1, 25))
def test_nonnegative_solve_agrees_with_scipy_from_any_guess(seed, count):
    rng = np.random.default_rng(seed)
    matrix = (rng.normal(size=(40, count)) + 2) * 10.0 ** rng.uniform(-6, 6, count)
    data = rng.normal(size=40) + 1
    found = nonnegative_solve(matrix.T @ matrix, matrix.T @ data, rng.random(count) < 0.5)
    assert found.min() >= 0
    assert np.linalg.norm(matrix @ found - data) == pytest.approx(nnls(matrix, data)[1], rel=1e-7)


def test_identical_columns_share_their_amplitude():
    columns = np.array([TIME, TIME, 0 * TIME])
    found = nonnegative_solve(columns @ columns.T, columns @ (3 * TIME), np.ones(3, bool))
    assert found == pytest.approx([1.5, 1.5, 0], abs=1e-3)


@pytest.mark.parametrize("upper", [50.0, 2.5])
def test_solution_is_that_of_a_joint_bounded_fit(upper):
    data = [2, 1] @ decays([0.5, 3.0])[0] + np.random.default_rng(0).normal(0, 0.01, len(TIME))
    found, converged = solve(decays, data, np.array([0.1, 2.0]), no_priors(upper), 1e-4, 1e-8)
    joint = least_squares(
        lambda x: x[:2] @ decays(x[2:])[0] - data, [1, 1, 0.1, 2], bounds=(0, [9, 9, upper, upper])
    )
    assert converged
    assert [*found.amplitudes, *found.parameters] == pytest.approx(joint.x, rel=1e-4)
    expected = 1e-4 * np.linalg.inv(joint.jac.T @ joint.jac)[:2, :2]
    assert amplitude_covariance(found, no_priors(), 1e-4) == pytest.approx(expected, rel=1e-2)


def test_running_out_of_steps_is_reported():
    data = [2, 1] @ decays([0.5, 3.0])[0]
    assert not solve(decays, data, np.array([5.0, 20.0]), no_priors(), 1e-10, max_steps=1)[1]


@pytest.mark.parametrize("stiffness", [0.0, 1.0, 1e4])
def test_removing_the_baseline_equals_fitting_it_with_its_penalty(stiffness):
    curves, roughness = spline_curves(60, 12, (0.2, 4.0))
    baseline = Baseline(curves, roughness, stiffness)
    rows = np.random.default_rng(1).normal(size=120)
    design = np.vstack([curves.T, np.diag(np.sqrt(stiffness * roughness))])
    targets = np.concatenate([rows, np.zeros(24)])
    coefficients, costs, *_ = np.linalg.lstsq(design, targets)
    assert np.sum(baseline.removed(rows) ** 2) == pytest.approx(costs.sum(), rel=1e-4)
    assert baseline.fitted(rows) == pytest.approx(coefficients @ curves, abs=1e-4)
