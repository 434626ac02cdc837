"""Each pair form against its formula and finite differences, and the cutoffs."""

import math
import pickle
from itertools import pairwise

import numpy as np
import pytest

from relax.potentials import (
    BornMayerHuggins,
    Buckingham,
    ForceField,
    FourRangeBuckingham,
    InversePower,
    LennardJones,
    MolecularPair,
    Morse,
    Polynomial,
    Tabulated,
    UserFunction,
)

from ..systems import short_range

R = np.random.default_rng(0).uniform(0.9, 7.0, 300)
GRID = np.linspace(1.0, 8.0, 281)
URANIA = FourRangeBuckingham(11272.6, 0.1363, 134.0, 1.2, 2.1, 2.6)
FORMULAS = [
    (Buckingham(821.6, 0.32), lambda r: 821.6 * np.exp(-r / 0.32)),
    (Buckingham(900, 0.3, 27.88), lambda r: 900 * np.exp(-r / 0.3) - 27.88 / r**6),
    (BornMayerHuggins(0.2, 0.3, 2.7, 7, 9), lambda r: 0.2 * np.exp((2.7 - r) / 0.3) - 7 / r**6 - 9 / r**8),
    (LennardJones(0.1, 2.0), lambda r: 0.4 * ((2 / r) ** 12 - (2 / r) ** 6)),
    (Morse(0.2, 1.5, 2.4), lambda r: 0.2 * (np.exp(-3 * (r - 2.4)) - 2 * np.exp(-1.5 * (r - 2.4)))),
    *((InversePower(-3, n), lambda r, n=n: -3 / r**n) for n in (1, 2, 7, 12, 4.5)),
    (
        Polynomial([1, -2, 0.5, 0.1], r0=2),
        lambda r: 1 - 2 * (r - 2) + 0.5 * (r - 2) ** 2 + 0.1 * (r - 2) ** 3,
    ),
    (Polynomial([4]), lambda r: 4 + 0 * r),
    (UserFunction(np.cos, lambda r: -np.sin(r), lambda r: -np.cos(r)), np.cos),
    (UserFunction(math.exp, math.exp, math.exp), np.exp),
    (UserFunction(lambda r: r, lambda r: 1, lambda r: 0), lambda r: r),
    (InversePower(1, 1) + InversePower(2, 1) + Polynomial([1]), lambda r: 3 / r + 1),
]
FORMS = [form for form, _ in FORMULAS] + [URANIA, Tabulated(GRID, np.sin(GRID))]


def radial(potential, **options):
    model = ForceField(pairs={("Ar", "Ar"): potential}, **options)
    return short_range(model, "Ar", "Ar")


def check_derivatives(function, r, h=1e-6):
    low, middle, high = function(r - h), function(r), function(r + h)
    for order in (1, 2):
        np.testing.assert_allclose(middle[order], (high[order - 1] - low[order - 1]) / (2 * h), 1e-6, 1e-6)


@pytest.mark.parametrize(("form", "formula"), FORMULAS)
def test_value(form, formula):
    r = R.copy()
    np.testing.assert_allclose(form(r)[0], formula(R), rtol=1e-11, atol=1e-14)
    assert form(2.5)[0] == pytest.approx(formula(2.5))
    assert form(R.reshape(3, -1))[2].shape == (3, 100)
    np.testing.assert_array_equal(r, R)


@pytest.mark.parametrize("mode", ["taper", "shift", "truncate"])
@pytest.mark.parametrize("form", FORMS)
def test_derivatives_with_a_cutoff(form, mode):
    function = radial(form, cutoff=6.0, cutoff_mode=mode)
    check_derivatives(function, R)
    assert not np.any(function(np.array([function.cutoff, 20.0])))
    assert function(np.empty(0))[0].shape == (0,)


def test_cutoff_modes():
    form = LennardJones(1, 2)
    r = np.array([2.5, 4.4, 5 - 1e-9])
    np.testing.assert_array_equal(radial(form, cutoff=5, cutoff_mode="truncate")(r), form(r))
    shifted = radial(form, cutoff=5, cutoff_mode="shift")(r)
    np.testing.assert_allclose(shifted[0], form(r)[0] - form(5)[0])
    np.testing.assert_array_equal(shifted[1:], form(r)[1:])
    tapered = radial(form, cutoff=5)
    assert tapered.breaks == (4.5, 5)
    np.testing.assert_array_equal(tapered(r[:2]), form(r[:2]))
    np.testing.assert_allclose(tapered(r[2:]), 0, atol=1e-7)
    np.testing.assert_allclose(tapered(4.5 + 1e-9), form(4.5), atol=1e-7)


def test_each_term_keeps_its_own_range():
    potential = Polynomial([1], rmin=2, cutoff=3) + Polynomial([10], rmin=3, cutoff=12) + Polynomial([100])
    function = radial(potential, cutoff=5, cutoff_mode="truncate")
    assert function(np.array([1, 2, 3, 5, 12]))[0].tolist() == [100, 101, 110, 10, 0]
    assert function.breaks == (2, 3, 5, 12)


def test_four_range_buckingham():
    assert URANIA(1.1)[0] == pytest.approx(11272.6 * np.exp(-1.1 / 0.1363))
    assert URANIA(2.7)[0] == pytest.approx(-134 / 2.7**6)
    assert URANIA(2.1)[1] == 0
    knots = np.array([1.2, 2.1, 2.6])
    np.testing.assert_allclose(URANIA(knots - 1e-10), URANIA(knots + 1e-10), atol=1e-6)
    for (low, high), degree in zip(pairwise(knots), (5, 3), strict=True):
        r = np.linspace(low, high, 20)
        np.testing.assert_allclose(
            np.polynomial.Polynomial.fit(r, URANIA(r)[0], degree)(r), URANIA(r)[0], atol=1e-9
        )


def test_table_follows_its_function_smoothly():
    morse = Morse(0.2, 1.0, 2.4)
    table = Tabulated(GRID, morse(GRID)[0])
    assert table.cutoff == 8
    np.testing.assert_allclose(table(GRID)[0], morse(GRID)[0], atol=1e-14)
    np.testing.assert_allclose(table(R[R > 1])[0], morse(R[R > 1])[0], atol=2e-6)
    np.testing.assert_allclose(table(GRID - 1e-10), table(GRID + 1e-10), atol=1e-7)
    assert table(-3.0)[2] == pytest.approx(table(1.0)[2])
    assert pickle.loads(pickle.dumps(table)) == table


def test_sum_and_repr():
    terms = [Buckingham(1, 0.3, cutoff=8), InversePower(1, 12)]
    assert repr(sum(terms)) == "Buckingham(A=1.0, rho=0.3, cutoff=8.0) + InversePower(C=1.0, n=12.0)"
    with pytest.raises(TypeError):
        terms[0] + 1


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: Buckingham(1, 0), ValueError, "rho must be positive"),
        (lambda: Buckingham("1", 1), TypeError, "A must be a number"),
        (lambda: Morse(np.nan, 1, 1), ValueError, "D must be finite"),
        (lambda: LennardJones(1, 1, cutoff=-1), ValueError, "cutoff must be positive"),
        (lambda: LennardJones(1, 1, cutoff=1e6), ValueError, "limit"),
        (lambda: InversePower(1, 6, rmin=3, cutoff=2), ValueError, "below its cutoff"),
        (lambda: Polynomial([]), ValueError, "at least one"),
        (lambda: Polynomial([1, np.inf]), ValueError, "finite"),
        (lambda: FourRangeBuckingham(1, 1, 1, 2, 1, 3), ValueError, "must increase"),
        (lambda: Tabulated([1, 2, 3], [1, 2, 3]), ValueError, "at least 4"),
        (lambda: Tabulated([1, 2, 2, 3], [1, 2, 3, 4]), ValueError, "increase"),
        (lambda: Tabulated([1, 2, 3, 4], [1, 2, 3, 4], cutoff=5), ValueError, "beyond the table"),
        (lambda: UserFunction(np.sin, np.cos, 0), TypeError, "function of r"),
        (lambda: radial(UserFunction(np.cos, np.sin, np.cos)), ValueError, "UserFunction's derivative"),
        (lambda: radial(UserFunction(np.sin, np.cos, np.sin)), ValueError, "second_derivative"),
        (
            lambda: MolecularPair(("O", "O"), UserFunction(np.cos, np.sin, np.cos), "bond"),
            ValueError,
            "UserFunction's derivative",
        ),
    ],
)
def test_bad_parameters(make, error, message):
    with pytest.raises(error, match=message):
        make()
