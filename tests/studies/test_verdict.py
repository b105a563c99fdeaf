"""The verdict, on posteriors that are worked out by algebra, so that nothing is fitted."""

from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

from tagbayes.reporting.rate_plots import draw_changes
from tagbayes.studies.changes import changes_in
from tagbayes.studies.comparison import Comparison
from tagbayes.studies.contrasts import Family, family_of
from tagbayes.studies.judgement import judge
from tagbayes.studies.verdict import judge_by_posterior

SIZES = ["<45", "45-60", "60+"]
PROGRAMMES = ["A", "B", "C", "D"]


def fit_with(ratios, sd=0.05, likelihood="event", model=None, more=None, **levels):
    """Return a stand-in for a fit whose log M is normal, about `ratios` (levels ..., size)."""
    coords = {**levels, "size": SIZES}
    logs = np.random.default_rng(1).normal(0, sd, (2, 2000, *map(len, coords.values())))
    M = xr.DataArray(ratios * np.exp(logs), dims=["chain", "draw", *coords], coords=coords)
    edges = {"size_from": ("size", [0, 45, 60]), "size_to": ("size", [45, 60, np.inf])}
    groups = {"posterior": xr.Dataset({"M": M} | (more or {}))}
    groups["constant_data"] = xr.Dataset(edges, {"size": SIZES})
    return SimpleNamespace(
        idata=xr.DataTree.from_dict(groups),
        description={"M_varies_with": list(levels), "model": {"likelihood": likelihood}},
        model=model or SimpleNamespace(design_of_M=lambda: None),
        data=SimpleNamespace(simulated=False),
        method="laplace",
        converged=True,
        warnings=[],
    )


def column(*values):
    return np.array(values)[:, None]


def labels(count):
    return pd.DataFrame({"level": range(count), "against": "", "within": ""})


def test_independent_contrasts_get_the_sidak_limit():
    draws = np.random.default_rng(1).normal([0.3, 0, 0, 0, 0], 0.1, (100_000, 5))
    row = Family(labels(5), draws, np.full(5, np.inf)).table().iloc[0]
    limit = stats.norm.isf((1 - 0.95 ** (1 / 5)) / 2)
    assert np.log([row["lower"], row["upper"]]) == pytest.approx(
        [0.3 - 0.1 * limit, 0.3 + 0.1 * limit], abs=0.003
    )
    assert row["p"] == pytest.approx(1 - (1 - 2 * stats.norm.sf(3)) ** 5, abs=0.002)


def test_false_alarms_are_one_in_twenty_although_pooling_halves_the_contrasts():
    rng, sd = np.random.default_rng(1), 0.1  # of the data, and of the prior too
    noise, alarms, as_pooled = rng.normal(0, sd / np.sqrt(2), (4000, 4)), [], []
    for seen in rng.normal(0, sd, (400, 4)):
        table = Family(labels(4), seen / 2 + noise, np.full(4, sd**2)).table()
        np.testing.assert_allclose(np.log(table["estimate"]), seen, atol=0.1 * sd, rtol=0.1)
        alarms.append(table["supported"].any())
        as_pooled.append((np.abs(seen / 2) > 2.49 * sd / np.sqrt(2)).any())
    assert np.mean(alarms) == pytest.approx(0.05, abs=0.03)
    assert np.mean(as_pooled) < 0.01


def test_undoing_the_pull_gives_the_likelihood_although_the_pooling_sd_is_in_doubt():
    rng, seen, error = np.random.default_rng(1), 0.26, 0.07
    log_sd = rng.normal(0, 0.3, (200_000, 1))
    share = 1 / (1 + (error / (0.1 * np.exp(log_sd))) ** 2)
    draws = rng.normal(share * seen, error * np.sqrt(share))
    row = Family(labels(1), draws, np.full(1, 0.1**2), log_sd).table().iloc[0]
    assert np.log(row["estimate"]) == pytest.approx(seen, rel=0.03)
    assert row["z"] == pytest.approx(seen / error, rel=0.03)
    assert row["pooled"] == pytest.approx(np.exp(np.median(draws)))


def test_data_that_say_nothing_support_nothing():
    draws = np.random.default_rng(1).normal(0, 0.2, (1000, 4))
    assert (Family(labels(4), draws, np.full(4, 0.2**2)).table()["p"] > 0.9).all()


@pytest.mark.parametrize("factor", [0, 0.5, 2])
def test_another_prior_for_reporting_gives_that_prior_s_posterior(factor):
    # One observation sees a contrast plus 0.1 of a standard effect; another sees the effect alone.
    design, seen = np.array([[1, 0.1], [0, 0.1]]) / 0.08, np.array([0.3, 0.1]) / 0.08

    def posterior(sd):
        covariance = np.linalg.inv(design.T @ design + np.diag([0, 1 / (sd**2 + 1e-12)]))
        return covariance @ design.T @ seen, covariance

    draws = np.random.default_rng(1).multivariate_normal(*posterior(1), 100_000)
    moved = Family(labels(1), draws[:, :1], np.full(1, np.inf)).rescaled(draws[:, 1:], factor)
    mean, covariance = posterior(factor)
    assert moved.draws.mean() == pytest.approx(mean[0], abs=0.003)
    assert moved.draws.std() == pytest.approx(np.sqrt(covariance[0, 0]), rel=0.02)


@pytest.mark.parametrize(
    ("formula", "variance"),
    [
        ("size + (1 | programme)", 2 * 0.3**2),
        ("size + (size | programme)", 2 * 0.3**2 * (1 / 2 + 1 / 2 / 3)),
        ("size * programme", np.inf),
    ],
)
def test_the_pooling_prior_is_read_from_the_formula(small_model, formula, variance):
    model = small_model.replace(M=formula, priors={"M_programme_sd": 0.3} if "|" in formula else {})
    family = family_of(fit_with(1, model=model, programme=["A", "B"]), "programme")
    later = family.labels.query("against == 'A'").index[0]
    assert family.prior_variance[later] == pytest.approx(variance)


def test_the_prior_of_a_walk_is_that_of_its_steps(small_model):
    model = small_model.replace(M="size + walk(year)", clock="calendar")
    more = {"M_walk_sd": (("chain", "draw"), np.full((2, 2000), 0.1))}
    family = family_of(fit_with(1, model=model, more=more, year=["2000", "2001", "2002"]), "year")
    later = family.labels.query("level == '2001 to 2002' and against == '2000'").index[0]
    assert family.prior_variance[later] == pytest.approx(0.1**2 * (1 + 1 / 4))


@pytest.mark.parametrize(
    ("ratios", "words"),
    [
        (column(1, 1.3, 1, 1), ["M in B is 22% above the shared curve", "30% above that in the"]),
        (column(1, 1, 0.8, 0.8), ["M in C and D is 20% below that in A and B"]),
        (np.outer([0, 0, 1, 0], [-0.4, 0, 0.7]) + 1, ["M in C at 60+ cm is 49% above"]),
    ],
)
def test_the_answer_says_which_programme_changed_and_by_how_much(ratios, words):
    found = judge(fit_with(ratios, programme=PROGRAMMES), "among programmes")
    assert found.supported and found.answer.startswith("The data support a difference in M among")
    assert all(each in found.answer for each in words), found.answer


def test_without_evidence_it_says_what_could_have_been_found():
    found = judge(fit_with(column(1, 1.05), programme=["A", "B"]), "among programmes")
    assert found.supported is False and "or 5% above that in A" in found.answer
    later = found.contrasts.query("against == 'A'").iloc[0]
    assert later["detectable"] == pytest.approx(np.exp(2.8 * 0.05 * np.sqrt(2 / 3)), abs=0.01)
    assert "by roughly 10% in A, 10% in B" in " ".join(found.evidence)


def test_a_step_in_time_is_dated():
    spans = ["2000 to 2002", "2003 to 2004", "2005 to 2007", "2008 to 2009"]
    found = judge(fit_with(column(1, 1, 1.4, 1.4), time_span=spans), "over time")
    assert "M in 2005 to 2009 is 40% above that in 2000 to 2004" in found.answer


def test_a_verdict_that_rests_on_reporting_says_so():
    raw = np.random.default_rng(2).normal(0, 0.8, (2, 2000, 1))
    more = {"reporting_programme_raw": (("chain", "draw", "k"), raw)}
    more["reporting_programme_sd"] = ("chain", "draw"), np.full((2, 2000), 0.27)
    ratios = np.exp(np.multiply.outer(0.21 + 0.1 * raw, [0, 1])).swapaxes(2, 3)
    found = judge(fit_with(ratios, more=more, programme=["A", "B"]), "among programmes")
    assert found.by_reporting["reporting_programme_sd"].tolist() == pytest.approx([0, 0.27, 0.54])
    assert found.by_reporting["any_supported"].tolist() == [True, True, False]
    assert found.supported and "not be clear if reporting differed twice as much" in found.answer


def test_a_likelihood_without_event_effects_needs_loo_to_agree():
    fit = fit_with(column(1, 1.5), likelihood="multinomial", programme=["A", "B"])
    assert judge(fit, "among programmes").supported is None
    assert judge(fit, "among programmes", confirmed=True).supported


def test_M_that_its_priors_fix_gets_no_verdict():
    assert judge(fit_with(column(1, 2), sd=0, programme=["A", "B"]), "among programmes") is None


def scores(**elpd):
    tables = {
        name: pd.DataFrame({"event": range(30), "elpd": each, "reliable": np.arange(30) > 2})
        for name, each in elpd.items()
    }
    return {name: SimpleNamespace(table=table, failures=[]) for name, table in tables.items()}


def test_any_dimension_of_M_is_judged_tabulated_and_drawn():
    ratios = np.array([1, 1.4, 1])[None, :, None]
    lakes = fit_with(ratios, programme=["A", "B"], lake=["Erie", "Huron", "Ontario"])
    fits = {"programmes": fit_with(1, programme=["A", "B"]), "lakes": lakes}
    verdict = judge_by_posterior(fits, scores(programmes=0.0, lakes=-0.01), "event")
    assert verdict.supported and not verdict.warnings
    assert verdict.answer.startswith("The data support a difference in M among levels of lake")
    assert "No clear evidence that M differs among programmes" in verdict.answer
    assert "No variant is clearly best at prediction" in verdict.verdict
    rows = verdict.contrasts.query("variant == 'lakes' and within == ''")
    assert rows["level"].tolist() == ["Erie", "Huron", "Ontario"]  # lakes have no order

    changes = changes_in(lakes)
    huron = changes.query("lake == 'Huron' and parameter == 'M_ratio_overall'")
    assert huron["estimate"].item() == pytest.approx(1.4 ** (2 / 3), rel=0.01)
    text = str(Comparison(table=pd.DataFrame(), changes=changes, loo={}, **vars(verdict)))
    assert "contrasts among levels of lake in 'lakes'" in text.lower()
    assert "M relative to the mean among levels of lake" in text
    ax = draw_changes(plt.subplots()[1], changes, 0.2, "")
    assert {"A", "lake Huron"} <= set(ax.get_legend_handles_labels()[1])
    plt.close("all")


@pytest.mark.parametrize(("gains", "warned"), [(np.r_[[3] * 3, [0.1] * 27], 1), (1.0, 0)])
def test_unreliable_events_are_named_only_if_they_decide_the_ranking(gains, warned):
    fits = {"one": fit_with(1), "other": fit_with(1)}
    verdict = judge_by_posterior(fits, scores(one=gains, other=0.0), "event")
    assert verdict.answer == "'one' is clearly best at prediction." and verdict.supported is None
    assert len(verdict.warnings) == warned
