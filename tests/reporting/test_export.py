"""M at age, read back as each assessment program would read it."""

import re
from io import StringIO
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from conftest import rows, run

import tagbayes as tb

pytestmark = pytest.mark.slow

LINF, K, T0 = 80, 0.8, -0.2
STEPS = [39, 45, 52, 60, 66]


@pytest.fixture(scope="module")
def fit(small_model):
    model = small_model.replace(curve_edges=STEPS, priors={"t0": T0})
    return model.fit("laplace", seed=1, progress=False)


def by_brute_force(M, starts, width, length_at=lambda age: LINF * -np.expm1(-K * (age - T0))):
    """Average M (..., step of the curve) over a fine grid of the ages in each interval."""
    ages = np.add.outer(starts, width * (np.arange(20_000) + 0.5) / 20_000)
    shares = np.eye(len(STEPS) + 1)[np.digitize(length_at(ages), STEPS)].mean(axis=1)
    return M @ shares.T


def numbers(text):
    lines = (line.partition("#")[0].split() for line in text.splitlines())
    return [np.array(line, float) for line in lines if line]


def draws(fit):
    return fit.idata["posterior"]["M_curve"].to_numpy().reshape(-1, len(STEPS) + 1)


def test_the_table_equals_the_fit(fit):
    table = pd.read_csv(StringIO(fit.export("csv", ages=12)))
    each = by_brute_force(draws(fit), np.arange(12) / 4, 0.25)
    expected = np.quantile(each, [0.5, 0.025, 0.975], axis=0).T
    assert table[["M", "lower", "upper"]].to_numpy() == pytest.approx(expected, rel=1e-4)
    assert table["M"].iloc[[0, -1]].tolist() == pytest.approx(np.median(draws(fit), 0)[[0, -1]])
    assert table["extrapolated"].tolist() == [True] * 3 + [False] * 9  # 36 cm is 0.55 years
    assert fit.M_at_age(ages=12)["M"].tolist() == pytest.approx(table["M"])


def test_stock_synthesis_has_yearly_rates_from_age_zero(fit):
    kind, M = numbers(fit.export("ss3", ages=5))
    expected = np.median(by_brute_force(draws(fit), np.arange(5), 1), axis=0)
    assert kind == 3 and pytest.approx(expected, rel=1e-4) == M


def test_multifan_cl_has_a_quarterly_mean_and_log_departures(fit):
    text = fit.export("mfcl", step="quarter", ages=16, L1=22)
    mean, *age_pars = numbers(text)
    first = T0 - np.log(1 - 22 / LINF) / K
    expected = np.median(by_brute_force(draws(fit), first + np.arange(16) / 4, 0.25), axis=0)
    assert 4 * mean * np.exp(age_pars[1]) == pytest.approx(expected, rel=1e-4)
    assert np.shape(age_pars) == (10, 16) and not np.delete(age_pars, 1, axis=0).any()


def test_entries_pasted_into_a_real_ini_give_the_fit_back(fit, data, tmp_path):
    mean, *age_pars = numbers(fit.export("mfcl", assessment=data / "skj-2014/skj.frq"))
    lines = (data / "skj-2014/skj.ini").read_text().splitlines()
    for heading, new in (("natural mortality", [mean]), ("age_pars", age_pars)):
        at = 1 + next(k for k, line in enumerate(lines) if heading in line.lower())
        lines[at : at + len(new)] = [" ".join(map(str, row)) for row in new]
    (tmp_path / "skj.ini").write_text("\n".join(lines))
    for name in ("skj.frq", "skj.tag"):
        (tmp_path / name).symlink_to(data / "skj-2014" / name)
    b = tb.read_assessment(tmp_path / "skj.frq").biology

    def length_at(age):
        return b.L1 + (b.LA - b.L1) * np.expm1(-b.K * age) / np.expm1(-b.K * 3.75)

    expected = np.median(by_brute_force(draws(fit), np.arange(16) / 4, 0.25, length_at), axis=0)
    assert b.M * np.exp(b.M_shape) == pytest.approx(expected, rel=1e-4)


def test_a_fit_by_age_starts_at_the_same_age_whatever_the_step(small_model, data):
    model = small_model.replace(size_classes=None, age_classes=[1, 1.5], priors={"t0": T0})
    fit, frq = model.fit("mle", progress=False), data / "skj-2014/skj.frq"
    first = T0 - np.log(1 - tb.read_assessment(frq).biology.L1 / LINF) / K
    for step in ("quarter", "year"):
        assert fit.M_at_age(assessment=frq, step=step)["age_from"][0] == pytest.approx(first)


def test_draws_are_whole_curves_from_the_posterior(fit):
    table = pd.read_csv(StringIO(fit.export("csv", draws=4, ages=12)))
    chosen = draws(fit)[:: len(draws(fit)) // 4]
    expected = by_brute_force(chosen, np.arange(12) / 4, 0.25)
    assert table.pivot_table("M", "draw", "age_from").to_numpy() == pytest.approx(expected, 1e-4)
    assert len(numbers(fit.export("mfcl", step="quarter", L1=22, draws=3))) == 33


def test_the_command_and_its_refusals(fit, small_model, tmp_path):
    fit.save(tmp_path / "fit.nc")
    run("export", tmp_path, "--to", "SS3", "--ages", 4, "--out", tmp_path / "M.ss")
    assert (tmp_path / "M.ss").read_text() == fit.export("ss3", ages=4)
    for more, words in [
        (["--to", "excel"], "Unknown format"),
        (["--to", "csv", "--draws", 10**6], "give a number from 1"),
        (["--to", "csv", "--programme", "Z"], "'Z'"),
        (["--to", "csv", "--out", tmp_path / "fit.nc"], "the fit itself"),
    ]:
        assert words in run("export", tmp_path, *more, status=2)
    undated = small_model.fit("mle", progress=False)
    with pytest.raises(tb.InputError, match="no t0"):
        undated.export("csv")
    assert undated.M_at_age(t0=0)["M"][0] == pytest.approx(rows(undated, "M")["estimate"].iloc[0])


@pytest.mark.parametrize("name", ["format-1-mle", "format-2-nuts"])
def test_fits_saved_by_earlier_versions_are_exported_and_reported(name, tmp_path):
    fit = tb.load(Path(__file__).parents[1] / f"saved/{name}.nc")
    M = rows(fit, "M_shared" if "M_shared" in fit.description["reported"] else "M")["estimate"]
    assert fit.M_at_age(t0=0)["M"][0] == pytest.approx(M.iloc[0])
    fit.report(tmp_path / "report.html")
    assert "could not be" not in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_L1_is_the_length_when_the_first_class_begins(fit):
    # At 45 cm a fish is leaving the smallest steps, so none of their high M is in its year.
    first = T0 - np.log(1 - 45 / LINF) / K
    mean, *age_pars = numbers(fit.export("mfcl", step="year", L1=45, ages=4))
    expected = np.median(by_brute_force(draws(fit), first + np.arange(4), 1), axis=0)
    assert mean * np.exp(age_pars[1]) == pytest.approx(expected, rel=1e-4)
    assert expected[0] < np.median(draws(fit)[:, 2])


def test_multifan_cl_is_told_its_flags(fit, data):
    text = fit.export("mfcl", assessment=data / "skj-2014/skj.frq")
    for flag in ("2 109", "2 33", "2 73", "2 47", "2 48", "2 81", "1 121"):
        assert f"#   {flag} 0\n" in text
    assert "12.par has age flag 33 = 1, age flag 73 = 1" in text


def test_stock_synthesis_with_short_ages(tmp_path):
    tags = tb.read_tags(Path(__file__).parents[1] / "cases/ss3-export-short-ages/tags.csv")
    priors = {"reporting": 1, "Linf": 90, "K": 0.4, "t0": -0.2}
    model = tb.Attrition(tags, mixing=0, likelihood="multinomial", priors=priors)
    (fit := model.fit("mle", progress=False)).save(tmp_path / "fit.nc")
    with pytest.raises(tb.InputError, match=r"season_months = 12.*season_months = 3"):
        fit.export("ss3", step="quarter")
    for step, months, M, width in [
        ("quarter", 3, 0.770, 3),
        (None, 3, 0.770, 3),
        (None, 6, 0.770, 6),
        ("year", 3, 0.770, 12),
        ("quarter", 12, 0.1926, 3),
        ("month", 12, 0.0642, 1),
    ]:
        text = fit.export("ss3", step=step, season_months=months, ages=6)
        assert numbers(text)[1] == pytest.approx([M] * 6, rel=1e-3)
        assert f"each {width} month" in " ".join(text.replace("#", "").split())
    assert "0.770" in run("export", tmp_path, "--to", "ss3", "--season-months", 3)


def test_known_ages_need_no_growth(small_model):
    model = small_model.replace(size_classes=None, age_classes=[1, 1.5], priors={"t0": T0})
    fit = model.fit("mle", progress=False)
    for name in ("Linf", "K", "t0"):  # as when the ages at release were known
        del fit.description["model"]["priors"][name]
    fit.data.releases["release_age"] = 1.0
    young, middle, old = rows(fit, "M")["estimate"]
    assert numbers(fit.export("ss3"))[1] == pytest.approx([young, (middle + old) / 2, old])
    table = fit.M_at_age(step="year")
    assert "length" not in table and table["extrapolated"].tolist() == [True, False, False]
    with pytest.raises(tb.InputError, match="first_age"):
        fit.export("mfcl", step="year", L1=30)


def test_an_assessment_with_yearly_classes_and_quarterly_records(fit, data, tmp_path):
    for name in ("skj.frq", "skj.ini"):
        text = (data / "skj-2014" / name).read_text().replace("0 0 4 0 6", "0 0 1 7 6")
        # One recruitment a year has one row of season-region flags, where there were four.
        text = re.sub(r"(?i)(season.region flags.*\n.*\n)(.*\n){3}", r"\1", text)
        (tmp_path / name).write_text(text)
    mean, *age_pars = numbers(fit.export("mfcl", assessment=tmp_path / "skj.frq"))

    def length_at(age):
        return 10 + (88.317 - 10) * np.expm1(-0.1965 * age) / np.expm1(-0.1965 * 15)

    expected = np.median(by_brute_force(draws(fit), np.arange(16), 1, length_at), axis=0)
    assert mean * np.exp(age_pars[1]) == pytest.approx(expected, rel=1e-4)
    with pytest.raises(tb.InputError, match="one of the files being read"):
        fit.export("mfcl", tmp_path / "skj.ini", assessment=tmp_path / "skj.frq")
