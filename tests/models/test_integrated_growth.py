"""The integrated model's mean lengths at age, on each growth curve."""

import numpy as np
import pytest
from independent import assessment
from independent.growing_fish import grow

import tagbayes as tb
from tagbayes.inference.density import Density

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def model():
    tables = assessment.simulate_assessment(assessment.SMALL, 1)[0]
    return tb.Integrated(tb.read_assessment(tables), **assessment.settings(assessment.SMALL))


def test_fish_grow_from_L1_along_the_chosen_curve(model):
    biology, values = model.data.biology, {"Linf": 1.1 * model.data.biology.LA, "K": 1.2}
    other = model.replace(growth_curve="gompertz", priors=values | {"L1": biology.L1})
    problem = other.problem("laplace")
    density = Density(problem.model, compiled=False)
    found = density.evaluate({"": problem.model["length_at_age"]}, density.start[None])[""][0]
    years = np.arange(biology.ages) / biology.periods_a_year
    assert found == pytest.approx(grow("gompertz", biology.L1, years, **values), rel=1e-4)
    assert other.curve_at({}).length_at(years + years[1] / 2) == pytest.approx(found)


@pytest.mark.parametrize("curve", ["richards", "two-stanza"])
def test_a_curve_that_includes_von_bertalanffys_starts_at_it(model, curve):
    biology = model.data.biology
    ages = (np.arange(biology.ages) + 0.5) / biology.periods_a_year
    lengths = model.replace(growth_curve=curve).curve_at({}).length_at(ages)
    assert lengths == pytest.approx(model.curve_at({}).length_at(ages), rel=0.03)
