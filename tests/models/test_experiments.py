"""Growth, shedding and seeding: against peers, hand calculations and simulated fish."""

import numpy as np
import pandas as pd
import pytest
from conftest import rows
from scipy import optimize, special

import tagbayes as tb
from tagbayes.data.otoliths import read_otoliths


def found(fit, column="estimate"):
    table = fit.estimates()
    return table.drop_duplicates("parameter").set_index("parameter")[column]


def mle(model):
    return model.fit("mle", progress=False)


def assert_recovered(fit, **truth):
    estimate, sd = found(fit), found(fit, "sd")
    for name, value in truth.items():
        assert abs(estimate[name] - value) < 3 * sd[name], name


@pytest.mark.parametrize(
    ("folder", "loglik", "expected", "sds"),
    [
        ("skipjack", -501.6763, [61.126, 2.0730, 13.559, 0.3170], [0.609, 0.1809]),
        ("rig", -259.8830, [112.119, 0.14049, 212.34, 2.0525], [4.307, 0.03046]),
    ],
)
def test_growth_equals_fishmethods(data, folder, loglik, expected, sds):
    fit = mle(tb.Growth(tb.read_tags(data / "fishmethods" / folder / "growth.csv")))
    assert fit.loglik == pytest.approx(loglik, abs=1e-4)
    np.testing.assert_allclose(found(fit) ** [1, 1, 2, 2], expected, rtol=2e-4)
    np.testing.assert_allclose(found(fit, "sd")[:2], sds, rtol=2e-3)


def test_trout_names_the_spread_at_its_bound(data):
    tags = tb.read_tags(data / "fishmethods/trout/growth.csv", length_unit="mm")
    fit = mle(tb.Growth(tags))
    np.testing.assert_allclose(found(fit)[:3], [67.136, 0.27109, 0], rtol=2e-4)
    assert fit.warnings[0].startswith("At a bound: Linf_sd = 0")
    with pytest.raises(tb.InputError, match="no usable interval for Linf_sd"):
        tb.Growth(tags, priors={"growth": fit})


def test_bigeye_growth_is_said_not_to_slow(data):
    fit = mle(tb.Growth(data / "iotc-bigeye/iotc_bigeye.csv"))
    assert fit.account.used.tolist() == [5390, 5390]
    (warning,) = (each for each in fit.warnings if "is no real length" in each)
    assert 'growth_curve = "two-stanza"' in warning
    assert fit.model.curve is tb.VonBertalanffy


def test_growth_recovers_simulated_fish_with_outliers_and_otoliths(increments):
    rng = np.random.default_rng(2)
    age = rng.uniform(0.3, 4, 150)
    length = rng.normal(80, 4, 150) * (1 - np.exp(-0.8 * (age + 0.3))) + rng.normal(0, 2, 150)
    otoliths = pd.DataFrame({"Age (days)": age * 365.25, "FL (mm)": length * 10})
    spoilt = increments.copy()
    spoilt.loc[:29, "recapture_length"] = spoilt["release_length"][:30] + rng.uniform(-20, 60, 30)
    model = tb.Growth(spoilt, outliers=True, otoliths=otoliths)
    fit = mle(model)
    truth = {"Linf": 80, "K": 0.8, "Linf_sd": 4, "measurement_sd": 1}
    assert_recovered(fit, **truth, outlier_share=0.05, t0=-0.3, otolith_sd=2)
    assert fit.warnings == []
    assert mle(fit.model).loglik == pytest.approx(fit.loglik)

    again = mle(tb.Growth(tb.Growth(increments).simulate(truth, seed=1).to_frame()))
    assert_recovered(again, **truth)
    assert again.data.simulated


def test_a_curve_that_does_not_fit_is_flagged(increments):
    years = increments["years_at_liberty"]
    spurt = increments["release_length"] + 8 * years + 14 * (years > 0.7) + np.sin(years * 99)
    fit = mle(tb.Growth(increments.assign(recapture_length=spurt)))
    assert any("does not fit" in warning for warning in fit.warnings)


def test_dates_and_times_at_liberty_give_one_fit(increments):
    days = (increments["years_at_liberty"] * 365.25).round()
    lengths, start = increments.drop(columns="years_at_liberty"), pd.Timestamp(2010, 3, 7)
    dated = lengths.assign(release_date=start, recapture_date=start + pd.to_timedelta(days, "D"))
    fits = [mle(tb.Growth(table)) for table in (dated, lengths.assign(**{"Days at liberty": days}))]
    assert fits[0].loglik == pytest.approx(fits[1].loglik, abs=1e-6)


@pytest.mark.parametrize(
    ("file", "fish", "a", "L"),
    [("kelp_bass", 113, 0.995, 0.162), ("rock_lobster", 119, 0.838, 0.008)],
)
def test_shedding_equals_the_reference(data, file, fish, a, L):
    fit = mle(tb.Shedding(data / f"double-tags/{file}.csv"))
    assert fit.account.used[1] == fish
    np.testing.assert_allclose(found(fit)[:2], [1 - a, L], atol=5e-4)


def test_shedding_recovers_tags_shed_one_by_one(double_tagged):
    fit = mle(tb.Shedding(double_tagged))
    assert_recovered(fit, initial_shedding=0.1, shedding_rate=0.3)
    grouped = pd.crosstab(double_tagged["years_at_liberty"] * 12, double_tagged["tags_left"])
    grouped = grouped.set_axis(["single", "double"], axis=1).reset_index(names="months_at_liberty")
    assert mle(tb.Shedding(grouped)).loglik == pytest.approx(fit.loglik)
    truth = {"initial_shedding": 0.2, "shedding_rate": 0.1}
    simulated = tb.Shedding(grouped).simulate(truth, seed=1)
    assert simulated.n_returned == len(double_tagged)
    assert_recovered(mle(tb.Shedding(simulated.to_frame())), **truth)


def test_seeding_equals_a_plain_logistic_regression(seeded):
    fit = mle(tb.Seeding(seeded, reporting="species + length", at={"species": "bet", "length": 60}))
    X = np.column_stack([np.ones(len(seeded)), seeded["species"] == "SKJ", seeded["length"] - 60])
    y = seeded["returned"].to_numpy()
    beta = optimize.root(lambda b: X.T @ (y - special.expit(X @ b)), np.zeros(3)).x
    p = special.expit(X @ beta)
    assert fit.loglik == pytest.approx(np.log(np.where(y, p, 1 - p)).sum(), abs=1e-6)
    assert found(fit)["reporting_slope_length"] == pytest.approx(beta[2], rel=1e-4)
    sd = np.sqrt(np.linalg.inv(X.T * p * (1 - p) @ X)[2, 2])
    assert found(fit, "sd")["reporting_slope_length"] == pytest.approx(sd, rel=1e-3)
    assert found(fit)["reporting"] == pytest.approx(special.expit(beta[0]), rel=1e-4)
    by_species = rows(fit, "reporting_by_species")["estimate"]
    np.testing.assert_allclose(by_species, special.expit(beta[0] + [0, beta[1]]), rtol=1e-4)
    assert "too narrow" in fit.warnings[0]


@pytest.mark.slow
def test_ports_widen_the_interval_and_weights_move_it(seeded, seeding_fit):
    assert seeding_fit.converged
    assert_recovered(seeding_fit, reporting_port_sd=0.8, reporting_slope_length=-0.02)
    plain = mle(tb.Seeding(seeded, reporting="tag_type"))
    assert (rows(seeding_fit, "reporting")["sd"] > 2 * rows(plain, "reporting")["sd"].max()).all()
    by_port = rows(seeding_fit, "reporting_by_port").set_index("port")["estimate"]
    np.testing.assert_allclose(
        by_port, seeded.groupby("port")["returned"].mean()[by_port.index], atol=0.08
    )
    weights = dict.fromkeys(by_port.index, 0) | {by_port.idxmax(): 5}
    weighted = seeding_fit.model.replace(weights=weights).fit("laplace", seed=1, progress=False)
    assert rows(weighted, "reporting")["estimate"].mean() == pytest.approx(by_port.max(), abs=0.02)


def test_high_reward_tags_give_the_ratio_of_return_rates():
    table = pd.DataFrame({"year": [2001, 2001, 2002, 2002], "Reward": ["High", "standard"] * 2})
    table = table.assign(released=[200, 2000, 100, 3000], returned=[40, 240, 40, 720])
    fit = mle(tb.Seeding(table))
    assert found(fit)["reporting"] == pytest.approx(0.6, rel=1e-5)
    assert fit.n_parameters == 3
    doubted = mle(tb.Seeding(table, priors={"high_reward_reporting": 0.9}))
    assert found(doubted)["reporting"] == pytest.approx(0.54, rel=1e-5)
    simulated = fit.model.replace(recapture_rate="1").simulate(
        {"reporting": 0.3, "recapture_rate": 0.5}, seed=1
    )
    assert_recovered(mle(tb.Seeding(simulated.to_frame())), reporting=0.3, recapture_rate=0.5)


def test_an_interaction_brings_its_parts(seeded):
    nested, whole = (
        mle(tb.Seeding(seeded, reporting=f)) for f in ("species:length", "species * length")
    )
    assert nested.n_parameters == 4 and nested.loglik == pytest.approx(whole.loglik)


def test_the_simplest_seeding_model_can_be_checked(seeded):
    predictions = mle(tb.Seeding(seeded, reporting="1")).checks().predictions
    assert predictions["expected"][0] == pytest.approx(seeded["returned"].sum(), rel=0.01)


@pytest.mark.parametrize(
    ("heading", "years"), [("Age (mo)", 0.5), ("age_qtr", 1.5), ("AgeYears", 6)]
)
def test_ages_take_the_unit_of_their_heading(heading, years):
    aged = read_otoliths(pd.DataFrame({heading: [6], "len": [40]}), None)[1]
    assert aged.frame["age"][0] == years
    with pytest.raises(tb.InputError, match="unit is not known"):
        read_otoliths(pd.DataFrame({"Age (rings)": [6], "len": [40]}), None)


PORTS = {"port": ["a", "b"], "seeded": [10, 10], "returned": [4, 6]}
ONE_TAG = {"years_at_liberty": [1, 2], "one_tag": [3, 5]}
RINGS = pd.DataFrame({"rings": [2], "length": [40]})


@pytest.mark.parametrize(
    ("kind", "table", "settings", "message"),
    [
        (tb.Seeding, PORTS | {"returned": [4, 11]}, {}, "row 2, column 'returned': '11' cannot"),
        (tb.Seeding, {"port": ["a"], "returned": [4]}, {}, "name the number seeded"),
        (tb.Seeding, PORTS, {"reporting": "gear"}, "Unknown column of the DataFrame: 'gear'"),
        (tb.Seeding, {"Number": range(1001, 1099, 9), "returned": 1}, {}, "or tag numbers"),
        (tb.Seeding, PORTS, {"weights": {"a": 1}}, "there is none for b"),
        (tb.Seeding, PORTS, {"at": {"port": "a"}}, "Unknown unpooled variable"),
        (tb.Seeding, PORTS | {"length": ["40", "4O"]}, {"reporting": "log(length)"}, "'4O' is not"),
        (tb.Shedding, {"years_at_liberty": [1], "release_length": [9]}, {}, "recapture_tags"),
        (tb.Growth, {"years_at_liberty": [1], "release_length": [9]}, {}, "no recapture_length"),
        (tb.Growth, {"years_at_liberty": [-1], "release_length": [9]}, {}, "from 0 to 100 years"),
        (tb.Shedding, ONE_TAG | {"two_tags": [None, None]}, {}, "whole column is empty"),
        (tb.Growth, ONE_TAG | {"two_tags": 1}, {"otoliths": RINGS}, "the heading 'age'"),
        (tb.Attrition, {"years_at_liberty": [1], "count": [9]}, {}, "in place of dates"),
    ],
)
def test_bad_input_is_explained(kind, table, settings, message):
    with pytest.raises(tb.InputError) as error:
        kind(pd.DataFrame(table), **settings)
    assert message in str(error.value)
