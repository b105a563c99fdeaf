"""Patterns of misfit: what is found, what is said, and how seldom by chance."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from conftest import run
from independent.fish_by_fish import follow_fish, release_fish

import tagbayes as tb
from tagbayes.inference.misfit import find_misfit
from tagbayes.inference.problem import Layout, Trend
from tagbayes.inference.replicates import Replicates

EVENT, PERIOD = np.indices((24, 6)).reshape(2, -1)
LABELS = pd.DataFrame({"period": PERIOD, "programme": np.array([*"ABC"])[EVENT % 3]})
LABELS = LABELS.assign(event=EVENT, fleet=EVENT % 2)
EXPECTED = 200 * 0.5**PERIOD
EARLY = Trend(
    "early returns", "At first", "period", PERIOD == 0, PERIOD >= 0, "event", "Slow.", "Shy.", True
)


def counts(rng, replicates, factor=1):
    luck = rng.gamma(10, 0.1, (replicates, 24))[:, EVENT] * rng.gamma(30, 1 / 30, (replicates, 144))
    return rng.poisson(EXPECTED * luck * factor).astype(float)


def misfit(observed, drawn):
    layout = Layout(LABELS, trends=(EARLY,), causes={"fleet": "Split F."})
    return find_misfit({"returns": Replicates(layout, observed, EXPECTED, drawn)})


def test_all_the_checks_together_raise_one_false_alarm_in_twenty():
    rng = np.random.default_rng(1)
    found = [misfit(counts(rng, 1)[0], counts(rng, 200)) for _ in range(200)]
    # The 99% limits of a binomial count; each check at 5% would give about 50.
    assert 3 <= sum(bool(each.findings) for each in found) <= 19
    assert any(each.outside and not each.findings for each in found)


@pytest.mark.parametrize(
    ("factor", "opening", "ending"),
    [
        (np.where(PERIOD == 0, 1.3, 0.95), "By period, there are too many early returns", "Slow."),
        (np.where(PERIOD == 0, 0.7, 1.1), "By period, there are too few early returns", "Shy."),
        (np.where(EVENT % 3 == 1, 2, 1), "The totals do not fit", "widen it."),
        (np.where(EVENT % 2, 1.5, 0.5), "By fleet", "Split F."),
        (np.where(EVENT == 7, 4, 1), "By event", "holds alike."),
    ],
)
def test_each_pattern_is_named_once_with_its_cause(factor, opening, ending):
    rng = np.random.default_rng(1)
    findings = misfit(counts(rng, 1, factor)[0], counts(rng, 500)).findings
    (finding,) = (each for each in findings if each.startswith(opening.split(",")[0]))
    assert finding.startswith(opening) and finding.endswith(ending)


def test_a_finding_gives_the_figures():
    rng = np.random.default_rng(1)
    seen, drawn = counts(rng, 1, np.where(PERIOD == 0, 2, 1))[0], counts(rng, 500)
    lower, upper = np.quantile(drawn[:, PERIOD == 0].sum(axis=1), [0.025, 0.975])
    said = f"{seen[PERIOD == 0].sum():,.0f} against 4,800 expected ({lower:,.0f} to {upper:,.0f})"
    assert any(f"At first there are {said}" in each for each in misfit(seen, drawn).findings)


def test_a_stray_return_where_none_is_expected_is_no_pattern():
    rng = np.random.default_rng(1)
    seen, drawn = counts(rng, 1)[0] * (PERIOD < 5), counts(rng, 500) * (PERIOD < 5)
    seen[5] = 1
    data = Replicates(Layout(LABELS), seen, EXPECTED * (PERIOD < 5), drawn)
    assert not find_misfit({"returns": data}).findings


def test_clumped_samples_of_a_fixed_size_have_no_misfit_of_their_own():
    rng, shares = np.random.default_rng(1), np.array([0.6, 0.3, 0.0991, 0.0003, 0.0003, 0.0003])
    drawn = rng.multinomial(5000, rng.dirichlet(2 * shares, (201, 24))).reshape(201, -1)
    seen, drawn = drawn[0] * (1 + 1e-14), 1.0 * drawn[1:]
    seen[np.flatnonzero(~drawn.any(axis=0))[0]] = 1  # one fish where no replicate has any
    seen[0] -= 1
    layout = Layout(LABELS[["period"]])
    data = Replicates(layout, seen, np.tile(5000 * shares, 24), drawn)
    assert data.squares()[0].mean() == pytest.approx(1, abs=0.5)
    found = find_misfit({"lengths": data})
    assert not found.findings and not found.outside


@pytest.mark.parametrize(
    ("kind", "rates", "method"),
    [
        (tb.Attrition, {}, "nuts"),
        (tb.Attrition, {"M": "1", "F": "1"}, "mle"),
        (tb.Brownie, {"mixing_fade": False}, "nuts"),
    ],
)
def test_every_remedy_is_a_setting_that_the_model_takes(small_model, kind, rates, method):
    priors = small_model.describe()["priors"]
    model = kind(small_model.data, size_classes=[45, 60], horizon=6, priors=priors, **rates)
    layout = model.problem(method).cells()["returns"]
    assert set(layout.labels) - set(layout.causes) == {"programme"}
    said = [*layout.causes.values(), *(t.too_many + t.too_few for t in layout.trends)]
    remedies = set(re.findall(r'([A-Za-z_]+) = ("[^"]*"|\d+|true|false)', " ".join(said)))
    assert {"mixing", "F"} <= set(dict(remedies))
    for name, value in remedies:
        value = json.loads(value)
        assert value != model.describe()[name]
        model.replace(**{name: value}).check(method)


@pytest.fixture(scope="module")
def slow_mixers():
    """Fish whose F is four times its mixed level for their first half year."""
    rng = np.random.default_rng(1)
    released = release_fish({"A": 2000, "B": 2003}, 5, 1500, [32, 55], rng)
    rates = {"M": lambda _: 1.0, "F": lambda _: {"": 0.3}, "unmixed": (182, 1.2)}
    return follow_fish(released, rng, **rates, reporting=0.6, years=2.1).drop(columns="fleet")


@pytest.mark.slow
def test_the_command_and_its_report_lead_with_early_returns(slow_mixers, tmp_path):
    slow_mixers.to_csv(tmp_path / "fish.csv", index=False)
    (tmp_path / "a.toml").write_text(
        '[data]\nfile = "fish.csv"\nstudy_end = 2006\n[model]\nhorizon = 8\nF = "1"\n'
        "[priors]\nreporting = 0.6\n"
    )
    command = "fit", tmp_path / "a.toml", "--out", tmp_path, "--method", "mle", "--seed", 1
    printed = run(*command)
    days = (slow_mixers["recapture_date"] - slow_mixers["release_date"]).dt.days
    early = re.search(r"too many early returns.*?there are ([\d,]+) against", printed)
    assert int(early[1].replace(",", "")) == pytest.approx(days.between(92, 182).sum(), rel=0.02)
    assert early.start() < printed.index("Try mixing = 2") < printed.index("Natural mortality")
    assert "too many early returns" in (tmp_path / "summary.txt").read_text()
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.count("too many early returns") == 1
    assert page.index("too many early returns") < page.index("<nav>")
    longer = tb.load(tmp_path / "fit.nc").model.replace(mixing=2).fit("mle", seed=1, progress=False)
    assert not longer.checks().findings
