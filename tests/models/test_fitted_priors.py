"""Fits of growth, shedding and seeding as the priors of other models."""

import numpy as np
import pymc as pm
import pytest
from typer.testing import CliRunner

import tagbayes as tb
from tagbayes.cli.app import app
from tagbayes.components.priors.distributions import read_distribution
from tagbayes.inference.compiler.forms import INTERPRETED

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def growth_fit(increments):
    """Short times at liberty, which tie Linf closely to K."""
    return tb.Growth(increments.query("years_at_liberty < 0.6")).fit(seed=1, progress=False)


def draws(model, *names):
    built = model.build()
    return pm.draw([built[name] for name in names], 2000, random_seed=1, mode=INTERPRETED)


def test_a_growth_fit_keeps_its_correlation(small_model, growth_fit):
    Linf, K = draws(small_model.replace(priors={"growth": growth_fit}), "Linf", "K")
    fitted = {n: growth_fit.idata["posterior"][n].to_numpy().ravel() for n in ("Linf", "K")}
    assert np.corrcoef(*fitted.values())[0, 1] < -0.9
    assert np.corrcoef(Linf, K)[0, 1] == pytest.approx(
        np.corrcoef(*fitted.values())[0, 1], abs=0.01
    )
    # What the increments fix well is the growth rate, which is lost without the correlation.
    rate, its_rate = K * (Linf - 47), fitted["K"] * (fitted["Linf"] - 47)
    assert rate.std() == pytest.approx(its_rate.std(), rel=0.1)
    assert rate.mean() == pytest.approx(its_rate.mean(), rel=0.002)


def test_a_maximum_likelihood_fit_serves_too(small_model, growth_fit):
    fit = growth_fit.model.fit("mle", progress=False)
    Linf, K = draws(small_model.replace(priors={"Linf": fit, "K": fit}), "Linf", "K")
    posterior = growth_fit.idata["posterior"]
    its = np.corrcoef(posterior["Linf"].to_numpy().ravel(), posterior["K"].to_numpy().ravel())[0, 1]
    assert np.corrcoef(Linf, K)[0, 1] == pytest.approx(its, abs=0.02)


def test_names_beat_a_whole_fit_and_a_library_t0_is_not_borrowed(small_model, growth_fit):
    priors = {"library": "wcpo-skipjack", "growth": growth_fit, "Linf_sd": 2}
    listed = small_model.replace(priors=priors).fit("mle", progress=False).priors.set_index("name")
    assert listed.loc["Linf_sd", "prior"] == "fixed at 2"
    assert "a growth fit by nuts to the DataFrame" in listed.loc["Linf", "source"]
    with pytest.raises(tb.InputError, match="no prior is given for t0"):
        small_model.replace(priors=priors, size_classes=None, age_classes=[1]).check()


def test_adjusted_releases_take_only_the_rate_from_a_shedding_fit(fish, double_tagged):
    shedding = tb.Shedding(double_tagged).fit("mle", progress=False)
    tags = tb.read_tags(fish, adjusted=True)
    model = tb.Attrition(tags, priors=[shedding, {"reporting": 0.7}])
    names = set(model.build().named_vars)
    assert "shedding_rate" in names and "initial_shedding" not in names


def test_seeding_by_tag_type_gives_each_its_prior(fish, seeding_fit):
    typed = fish.assign(tag_type=np.where(fish["tags"] == 2, "double", "single"), programme="A")
    (drawn,) = draws(tb.Attrition(typed, priors={"reporting": seeding_fit}), "reporting")
    fitted = seeding_fit.idata["posterior"]["reporting"].to_numpy().reshape(-1, 2)
    np.testing.assert_allclose(drawn.mean(axis=0), fitted.mean(axis=0), atol=0.005)
    assert np.corrcoef(drawn.T)[0, 1] == pytest.approx(np.corrcoef(fitted.T)[0, 1], abs=0.05)


def test_unsuitable_fits_are_refused(small_model, growth_fit, seeding_fit):
    with pytest.raises(tb.InputError, match=r"kind 'seeding'\. Give one of kind 'growth'"):
        small_model.replace(priors={"growth": seeding_fit})
    with pytest.raises(tb.InputError, match="has no t0"):
        small_model.replace(priors={"t0": growth_fit})
    with pytest.raises(tb.InputError, match="did not converge"):
        short = growth_fit.model.fit(seed=1, draws=20, progress=False)
        small_model.replace(priors={"growth": short})


def test_a_three_point_prior_has_its_quantiles():
    given = {"lower": 0.002, "median": 0.02, "upper": 0.08}
    prior = read_distribution(given | {"distribution": "three-point"}, "proportion")
    np.testing.assert_allclose([prior.quantile(p) for p in (0.025, 0.5, 0.975)], [*given.values()])
    lopsided = read_distribution(
        {"dist": "three-point", "lower": -9, "median": 0, "upper": 1}, "real"
    )
    assert lopsided.quantile(0.025) == pytest.approx(-9) and lopsided.quantile(0.975) > 1


def test_the_chain_runs_from_analysis_files(tmp_path, fish, increments, double_tagged, seeded):
    tables = {"growth": increments, "shedding": double_tagged, "seeding": seeded}
    for kind, table in tables.items():
        table.to_csv(tmp_path / f"{kind}.csv", index=False)
        more = 'reporting = "species"\nat = { species = "BET" }' * (kind == "seeding")
        analysis = tmp_path / f"{kind}.toml"
        analysis.write_text(f'[data]\nfile = "{kind}.csv"\n[model]\nkind = "{kind}"\n{more}')
        for command in (["check"], ["fit", "--method", "mle", "--out", str(tmp_path / kind)]):
            done = CliRunner().invoke(app, [*command, str(analysis)])
            assert done.exit_code == 0, done.output
    fish.to_csv(tmp_path / "fish.csv", index=False)
    (tmp_path / "m.toml").write_text(
        '[data]\nfile = "fish.csv"\n[model]\nkind = "brownie"\nsize_classes = [45, 60]\n[priors]\n'
        'growth = "growth/fit.nc"\nshedding = "shedding"\nreporting = { fit = "seeding/fit.nc" }'
    )
    command = ["fit", str(tmp_path / "m.toml"), "--method", "mle", "--out", str(tmp_path / "m")]
    assert CliRunner().invoke(app, command).exit_code == 0
    fit = tb.load(tmp_path / "m/fit.nc")
    held = {row.name: row.parameters.get("value") for row in fit.priors.itertuples()}
    for kind, name in (("growth", "K"), ("shedding", "shedding_rate"), ("seeding", "reporting")):
        source = tb.load(tmp_path / kind / "fit.nc")
        assert held[name] == pytest.approx(float(source.idata["optimum"][name][0]))
        (tmp_path / kind / "fit.nc").unlink()
    assert fit.model.fit("mle", progress=False).loglik == pytest.approx(fit.loglik)
    assert source.data.frame["port"].tolist() == seeded["port"].tolist()
