"""Whole runs on arrays, with every solver."""

import json

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der, rosen_hess

from relax._core import Outcome, Problem, Settings, Step, start

# What the problem offers: a dense Hessian, products with it, or gradients alone.
solvers = pytest.mark.parametrize("solver", ["dense", "products", "gradients"])


def solve(problem, x0, fmax, steps=None, maxstep=None, solver="auto"):
    run = start(problem, x0, Settings(maxstep=maxstep, solver="dense" if solver == "dense" else "auto"))
    list(run.run(fmax, steps))
    return run.solution()


def problem(f, g, h, solver="dense", **extra):
    offers = {"dense": {"hessian": h}, "products": {"hessian_operator": lambda x: h(x).dot}, "gradients": {}}
    return Problem(lambda x: (f(x), g(x)), **offers[solver], **extra)


def chain(n, solver, **extra):
    """Double wells on springs, with a saddle at the origin and minima at all +1 or all -1."""
    springs = 2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)
    springs[0, 0] = springs[-1, -1] = 1
    springs *= n * n
    return problem(
        lambda x: ((x * x - 1) ** 2).sum() / 4 + x @ springs @ x / 2,
        lambda x: x**3 - x + springs @ x,
        lambda x: np.diag(3 * x * x - 1) + springs,
        solver,
        **extra,
    )


@solvers
def test_rosenbrock(solver):
    solution = solve(problem(rosen, rosen_der, rosen_hess, solver), [-1.2, 1], fmax=1e-9, solver=solver)
    assert solution.converged
    assert solution.x == pytest.approx([1, 1], abs=1e-8)
    assert (np.diff([step.energy for step in solution.history]) <= 0).all()


@solvers
@pytest.mark.parametrize("block", [1, 3])
def test_a_saddle_with_no_gradient_at_all(solver, block):
    solution = solve(chain(12, solver, block=block), np.zeros(12), fmax=1e-8, solver=solver)
    assert solution.history[0].negative_modes == 1
    assert solution.history[1].method == "curvature"
    assert np.abs(solution.x) == pytest.approx(1)
    assert solution.verification == ("exact" if solver == "dense" else "iterative")


@pytest.mark.parametrize("scales", [(1e-8, 1e8), (1e6, 1e6), (1e-6, 1)])
@pytest.mark.parametrize("height", [1e-20, 1e20])
def test_badly_scaled_variables_hide_no_saddle(scales, height):
    d = np.array(scales)
    f = problem(
        lambda x: height * ((x[0] / d[0]) ** 2 + ((x[1] / d[1]) ** 2 - 1) ** 2),
        lambda x: height * np.array([2 * x[0] / d[0], 4 * x[1] / d[1] * ((x[1] / d[1]) ** 2 - 1)]) / d,
        lambda x: height * np.diag([2, 12 * (x[1] / d[1]) ** 2 - 4] / d**2),
        force_norm=lambda x, g: np.abs(g * d).max() / height,
    )
    solution = solve(f, np.zeros(2), fmax=1e-8)
    assert solution.converged
    assert np.abs(solution.x / d) == pytest.approx([0, 1], abs=1e-8)


def test_a_quadratic_takes_one_step():
    f = problem(lambda x: ((x - 1e4) ** 2).sum(), lambda x: 2 * (x - 1e4), lambda x: 2 * np.eye(3))
    assert len(solve(f, np.zeros(3), fmax=1e-6).history) == 2


@solvers
@pytest.mark.parametrize(
    ("f", "g", "h"),
    [
        (lambda x: x[0] + x[1] ** 2, lambda x: np.array([1, 2 * x[1]]), lambda x: np.diag([0.0, 2.0])),
        (lambda x: x[0] * x[1], lambda x: x[::-1], lambda x: 1 - np.eye(2)),
    ],
)
def test_unbounded_functions(solver, f, g, h):
    solution = solve(problem(f, g, h, solver), np.array([0.0, 1.0]), fmax=1e-8, solver=solver, steps=2000)
    assert solution.outcome is Outcome.UNBOUNDED


@solvers
def test_trials_outside_the_domain_are_shortened(solver):
    def f(x):
        return x[0] - np.log(x[0]) if x[0] > 0 else np.nan

    f = problem(f, lambda x: 1 - 1 / x, lambda x: np.diag(x**-2.0), solver)
    assert solve(f, np.array([30.0]), fmax=1e-10, solver=solver).x == pytest.approx(1)


def test_declared_zero_modes_and_a_reused_factorisation():
    n = 660
    laplacian = 3 * np.eye(n) - 3 / n
    f = problem(
        lambda x: x @ laplacian @ x / 2 + ((x - x.mean()) ** 4).sum(),
        lambda x: laplacian @ x + 4 * ((x - x.mean()) ** 3 - ((x - x.mean()) ** 3).mean()),
        lambda x: laplacian + np.diag(12 * (x - x.mean()) ** 2),
        block=3,
        null_space=lambda x: np.ones((n, 1)),
    )
    x0 = np.random.default_rng(0).normal(1, 0.03, n)
    every, reused = (solve(f, x0, fmax=1e-9, solver=solver) for solver in ("dense", "auto"))
    assert every.x == pytest.approx(x0.mean()) == reused.x
    assert every.history[-1].hessian_evaluations == len(every.history)
    assert (reused.history[-1].hessian_evaluations, reused.verification) == (2, "exact")

    paused = start(f, x0, Settings())
    list(paused.run(1e-9, steps=2))
    resumed = start(f, paused.current.x, Settings())
    resumed.restore(paused.state())
    list(resumed.run(1e-9))
    assert np.array_equal(resumed.current.x, reused.x)


def test_a_large_problem_never_asks_for_its_dense_hessian():
    stiffness = np.linspace(1, 1e4, 30_000)
    f = Problem(
        lambda x: (stiffness @ (np.cosh(x) - 1), stiffness * np.sinh(x)),
        hessian=lambda x: pytest.fail("too large"),
        hessian_operator=lambda x: (stiffness * np.cosh(x)).__mul__,
        preconditioner=lambda x: (1 / stiffness).__mul__,
        block=3,
    )
    solution = solve(f, np.sin(np.arange(30_000)) / 5, fmax=1e-6, maxstep=0.2)
    assert (solution.converged, solution.verification) == (True, "iterative")
    assert len(solution.history) < 10


def test_records_survive_json():
    history = solve(problem(rosen, rosen_der, rosen_hess), [-1.2, 1], fmax=1e-6, steps=3).history
    assert [Step.from_dict(json.loads(json.dumps(step.to_dict()))) for step in history] == history
    assert None not in history[1].to_dict().values()
    assert np.isnan(Step.from_dict(Step(0, np.inf, np.nan, "start").to_dict()).fmax)
    with pytest.raises(ValueError, match="'energy' is missing"):
        Step.from_dict({"step": 0})
