"""What an export carries besides M, and what it refuses to guess."""

import json
from io import StringIO
from pathlib import Path

import pandas as pd
import pytest
from conftest import run

import tagbayes as tb
from tagbayes.errors import ConvergenceWarning
from tagbayes.studies.mixture import Member

SAVED = Path(__file__).parents[1] / "saved/kinds"
MFCL = {"step": "quarter", "L1": 25}


def fit_that(**said):
    """Return a saved fit by size, of 40 and 55 cm fish, with another description."""
    tree = tb.load(SAVED / "attrition.nc").idata
    sound = {"failures": [], "warnings": [], "misfit": [], "checked": True, "outgrown": []}
    description = json.loads(tree.attrs["description"]) | sound | said
    tree.attrs = tree.attrs | {"description": json.dumps(description)}
    return tb.Results(tree)


def ensemble_of(**fits):
    members = [Member(name, "" if name == "base" else name, {}) for name in fits]
    return tb.Ensemble.of(members, fits, dict.fromkeys(fits, 1))


def tables(source):
    """Yield each table that can be had from it."""
    yield source.M_at_age(ages=8)
    for draws in (None, 3):
        yield pd.read_csv(StringIO(source.export("csv", ages=8, draws=draws)))


def comments(text):
    return " ".join(line[2:] for line in text.splitlines() if line.startswith("# "))


def entries(text):
    return [line for line in text.splitlines() if not line.startswith("#")]


def test_every_table_says_whether_it_converged_and_fits():
    for table in tables(fit_that()):
        assert table["converged"].all() and not table["misfit"].any() and "warning" not in table
    for table in tables(fit_that(failures=["R-hat is 2."], misfit=["By fleet, no."])):
        assert not table["converged"].any() and table["misfit"].all()
        assert table["warning"].str.contains("NOT CONVERGED.*does not fit").all()


@pytest.mark.parametrize(("to", "ages"), [("ss3", {}), ("mfcl", MFCL)])
@pytest.mark.parametrize("draws", [None, 2])
def test_a_program_gets_the_doubts_as_comments_alone(to, ages, draws):
    doubtful = fit_that(failures=["R-hat is 2."], misfit=["By fleet, no."], outgrown=["<50"])
    text, sound = (fit.export(to, draws=draws, **ages) for fit in (doubtful, fit_that()))
    assert entries(text) == entries(sound)
    first = "ages: 0" if to == "ss3" else "age classes: 1"
    for words in ("NOT CONVERGED", "does not fit", f"Confounded {first}"):
        assert words in comments(text) and words not in comments(sound)
    assert f"Extrapolated {first}" in comments(text)


def test_python_warns_of_them_too():
    for get in (lambda fit: fit.M_at_age(), lambda fit: fit.export("csv")):
        with pytest.warns(ConvergenceWarning, match="NOT CONVERGED") as caught:
            get(fit_that(failures=["R-hat is 2."]))
        assert caught[0].filename == __file__
        with pytest.warns(tb.TagBayesWarning, match="does not fit"):
            get(fit_that(misfit=["By fleet, no."]))


def test_draws_keep_the_marks_on_their_ages():
    whole, _, drawn = tables(fit_that(outgrown=["<50"]))
    for mark in ("extrapolated", "confounded"):
        assert 0 < whole[mark].sum() < 8 and drawn[mark].tolist() == whole[mark].tolist() * 3


def test_an_ensemble_has_the_doubts_and_marks_of_any_of_its_scenarios():
    unfit = {"misfit": ["By fleet, no."]}
    ensemble = ensemble_of(
        base=fit_that(**unfit),
        fast=fit_that(outgrown=["<50"], **unfit),
        wild=fit_that(failures=["R-hat is 2."]),
    )
    for table in tables(ensemble):
        assert table["misfit"].all() and table["confounded"].iloc[0]
        assert table["warning"].str.contains("lacks 'wild'.*No form").all()
    assert "caused by tagging" in comments(ensemble.export("ss3"))


def test_an_upper_limit_is_not_called_too_low():
    assert "usually have a higher M" in comments(fit_that().export("ss3"))
    assert "higher" not in comments(fit_that(outgrown=["<50"]).export("ss3"))


def test_a_fit_that_cannot_be_checked_is_not_said_to_fit(monkeypatch):
    def fail(_):
        raise tb.FitError("Its model has changed.")

    monkeypatch.setattr(tb.Results, "checks", fail)
    for table in tables(fit_that(checked=False)):
        assert table["misfit"].isna().all() and "not be checked" in table["warning"].iloc[0]


@pytest.mark.slow
def test_maximum_likelihood_is_checked_before_it_is_exported():
    # No constant rates give so many returns at first and so slow a decline afterwards.
    counts = [900, 100, 90, 80, 70, 60, 50, 40]
    dates = pd.date_range("2000-02-11", periods=8, freq="91D")
    table = pd.DataFrame({"recapture_date": [*dates, None], "count": [*counts, 4000]})
    tags = tb.read_tags(table.assign(release_date="2000-01-02"), study_end="2001-12-31")
    model = tb.Attrition(tags, mixing=0, likelihood="multinomial", priors={"reporting": 0.7})
    assert model.fit("mle", progress=False).M_at_age()["misfit"].all()


@pytest.mark.parametrize(
    ("to", "given", "remedy"),
    [
        ("mfcl", ["--L1", 25], "--step year"),
        ("mfcl", ["--step", "year"], "--L1 25"),
        ("ss3", ["--step", "quarter"], "--season-months 12"),
        ("ss3", ["--step", "month"], "--season-months 1"),
    ],
)
def test_ages_and_units_are_not_guessed(to, given, remedy, tmp_path):
    fit_that().save(tmp_path / "fit.nc")
    command = "export", tmp_path, "--to", to, "--out", tmp_path / "M.txt", *given
    assert remedy in run(*command, status=2) and not (tmp_path / "M.txt").exists()
    run(*command, *remedy.split())
    unit = {"--season-months 12": "quarter"}.get(remedy, "year")
    assert (tmp_path / "M.txt").read_text(encoding="utf-8").startswith(f"# M per {unit},")
