"""Small linear problems, which the default method does not decompose."""

import dataclasses

import numpy as np
import pytest
from hypothesis import assume, given, settings

import gbd
from gbd.lp import solvers

from .problems import check, facility_location, optimum, random_problem
from .test_methods import recipes

SOLVES_WHOLE = True


def relaxed(problem):
    return dataclasses.replace(problem, first=dataclasses.replace(problem.first, integer=None))


@settings(max_examples=40)
@given(recipes(first_cones=False, second_cones=False))
def test_they_agree_with_enumeration(recipe):
    problem = random_problem(recipe)
    assume(not np.isnan(truth := optimum(problem)))
    check(problem, result := gbd.solve(problem), truth, recipe.money)
    assert result.sweeps == 0 or np.isinf(truth)


def test_size_or_an_option_brings_decomposition_back():
    small = facility_location(3, 3, 4)
    assert gbd.solve(small).sweeps == gbd.solve(relaxed(small)).sweeps == 0
    assert gbd.solve(small, cut_groups=4).sweeps > 0
    assert gbd.solve(relaxed(facility_location(2, 2, 8000)), gap=0.1).sweeps > 0


@pytest.mark.parametrize("field", ["x", "dual"])
def test_an_answer_that_does_not_check_is_not_used(monkeypatch, field):
    problem, sound = relaxed(facility_location(3, 3, 4)), solvers.HighsLp().__class__.solve

    def wrong_once(self, *limits):
        monkeypatch.undo()
        found = sound(self, *limits)
        return found._replace(**{field: 0.9 * getattr(found, field)})

    monkeypatch.setattr(solvers.HighsLp().__class__, "solve", wrong_once)
    check(problem, result := gbd.solve(problem), optimum(problem))
    assert result.sweeps > 0
