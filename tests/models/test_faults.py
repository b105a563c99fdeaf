"""A fault that would bias M stops a fit, and the setting that it names gives the right M."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from conftest import rows, run
from independent import assessment

import tagbayes as tb
from tagbayes.cli.analysis import Analysis
from tagbayes.data.plausibility import review_tags, stopping_faults

CASES = Path(__file__).parents[1] / "cases"
M, F, REPORTING = 0.3, 0.2, 0.8
PLAIN = {"mixing": 0, "F": "1", "step": "year", "likelihood": "multinomial"}
GROWTH = {"Linf": 120, "K": 0.3, "t0": 0}
STOPPED = "that would bias M, so nothing is fitted"


def fish(trips=30, each=200):
    """Return fish tagged in 2005 to 2007 and watched until 2012, whose returns are as expected."""
    rng, n = np.random.default_rng(3), trips * each
    trip, place = np.divmod(np.arange(n), each)
    released = np.datetime64("2005-01-09") + (36 * trip).astype("m8[D]")
    quantile = (place + (trip * 0.618 + 0.3) % 1) / (each * REPORTING * F / (M + F))
    years = -np.log(np.maximum(1 - quantile, 1e-9)) / (M + F)
    died = released + (365.25 * years).astype(int).astype("m8[D]")
    back, region = died < np.datetime64("2013-01-01"), rng.choice(["north", "south"], n)
    return pd.DataFrame(
        {
            "tag_id": [f"T{k}" for k in range(n)],
            "programme": rng.choice(["A", "B"], n),
            "region": region,
            "release_date": released,
            "release_length": rng.integers(35, 75, n),
            "recapture_date": np.where(back, died, np.datetime64("NaT", "D")),
            "recapture_region": np.where(back, region, ""),
        }
    )


FISH = fish()
BACK = FISH["recapture_date"].notna()
FIRST = BACK.idxmax()


def changed(column, where, value, table=FISH):
    return table.assign(**{column: table[column].mask(where, value)})


def without_returns(where):
    return changed("recapture_region", where, "", changed("recapture_date", where, pd.NaT))


STRAY = changed("recapture_date", FISH.index == FIRST, pd.Timestamp("2022-02-03"))
YEAR_LOST = without_returns(FISH["recapture_date"].dt.year == 2008)


def matrix(fished=(1, 1, 1, 1, 1)):
    """Return the expected recoveries of three years' releases, given the years with fishing."""
    table = pd.DataFrame({"Cohort": [1990, 1991, 1992], "Banded": 100_000})
    alive = np.zeros(3)
    for year, f in enumerate(F * np.array(fished)):
        alive[year : year + 1] = 100_000
        table[str(1990 + year)] = (alive * REPORTING * f / (M + f) * -np.expm1(-M - f)).round()
        alive *= np.exp(-M - f)
    return table


def model(tags, kind=tb.Attrition, reporting=REPORTING, **settings):
    return kind(tags, priors={"reporting": reporting}, **PLAIN | settings)


def M_of(*arguments, **settings):
    return rows(model(*arguments, **settings).fit("mle", progress=False), "M")["estimate"].item()


def offered(tags, key):
    """Return the first setting of a key that the one fault of some data offers."""
    (fault,) = stopping_faults(tags)
    return tomllib.loads(re.search(rf'{key} = ("[^"]*"|\[[^\]]*\])', fault.remedy)[0])


def kinds(tags):
    return [fault.kind for fault in stopping_faults(tags)]


MODELS = {
    "attrition": model,
    "brownie": lambda tags: model(tags, tb.Brownie),
    "movement": lambda tags: model(tags, tb.Movement),
    "cohort": lambda tags: tb.TagCohort(tags, M="1", priors=GROWTH | {"reporting": REPORTING}),
}


@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize(
    ("table", "words"),
    [
        (STRAY, "lies years after all others"),
        (YEAR_LOST, "no returns in 2008"),
        (FISH[BACK], "Every fish is read as returned"),
    ],
)
def test_every_model_of_mortality_refuses(kind, table, words):
    with pytest.raises(tb.InputError, match=f"(?s){STOPPED}.*{words}"):
        MODELS[kind](tb.read_tags(table)).fit("mle", progress=False)


def test_the_integrated_model_refuses_its_tags():
    parts = assessment.simulate_assessment(assessment.SMALL, 1)[0]
    parts |= {name: parts[name].drop(columns="simulated") for name in ("catch", "tags")}
    tags, settings = parts["tags"], assessment.settings(assessment.SMALL)
    parts["tags"] = tags[tags["recapture_date"].astype(str).str[:4] != "1966"]
    with pytest.raises(tb.InputError, match=f"(?s){STOPPED}.*no returns in 1966"):
        tb.Integrated(tb.read_assessment(parts), **settings).fit(progress=False)
    assert not tb.Integrated(tb.read_assessment(parts, accept="empty period"), **settings).faults()


def test_the_studies_refuse():
    faulty = model(tb.read_tags(STRAY))
    with pytest.raises(tb.InputError, match=STOPPED):
        tb.power(faulty, truth={"M": M, "F": F}, replicates=2)
    with pytest.raises(tb.InputError, match=STOPPED):
        tb.calibrate(faulty, replicates=20)


def test_the_commands_refuse_and_check_explains(tmp_path):
    analysis = CASES / "stray-late-date/typo.toml"
    faults = run("check", analysis).partition("Faults that stop a fit")[2].partition("How the")[0]
    assert "date in row 4" in faults and 'study_end = "2020-12-18"' in faults
    for command in ("fit", "sensitivity", "power"):
        assert STOPPED in run(command, analysis, "--out", tmp_path / "out", status=2)
    assert not [*tmp_path.glob("out/[!.]*")]
    data = analysis.with_suffix(".csv")
    assert "--set study_end=2020-12-18" in run("check", data)
    assert "Faults" not in run("check", data, "--set", "study_end=2020-12-18")


def test_returned_fish_alone_still_show_growth(tmp_path):
    assert "Every fish is read as returned (275 of 275)" in run(
        "check", CASES / "every-fish-returned/recoveries.csv"
    )
    table = FISH[BACK].head(150)
    years = (table["recapture_date"] - table["release_date"]).dt.days / 365.25
    noise = np.random.default_rng(1).normal(0, 1, len(table))
    grown = 120 - (120 - table["release_length"]) * np.exp(-0.3 * years) + noise
    table.assign(recapture_length=grown).to_csv(tmp_path / "tags.csv", index=False)
    (tmp_path / "a.toml").write_text('[data]\nfile = "tags.csv"\n[model]\nkind = "growth"\n')
    assert "Every fish" not in run("check", tmp_path / "a.toml")
    fit = tb.Growth(tmp_path / "tags.csv", priors={"Linf_sd": 0}).fit("mle", progress=False)
    assert rows(fit, "K")["estimate"].item() == pytest.approx(0.3, rel=0.05)


def test_a_programme_or_year_of_returned_fish_alone():
    tags = tb.read_tags(FISH[BACK | (FISH["programme"] == "A")])
    assert "fish of programme B are read as returned" in str(*stopping_faults(tags))
    assert not kinds(tags.select(programme="A"))
    tags = tb.read_tags(FISH[BACK | (FISH["release_date"].dt.year > 2005)])
    assert "fish released in 2005 are read as returned" in str(*stopping_faults(tags))


def test_the_end_that_is_offered_undoes_a_stray_date():
    tags = tb.read_tags(STRAY, **offered(tb.read_tags(STRAY), "study_end"))
    assert M_of(tags) == pytest.approx(M_of(tb.read_tags(FISH)), rel=0.01)


def test_a_stray_date_goes_with_its_row_and_no_longer_sets_the_end():
    tags, own = tb.read_tags(STRAY), FISH["programme"][FIRST]
    others = tags.select(programme=({"A", "B"} - {own}).pop())
    assert kinds(tags.select(programme=own)) == ["study end"] and review_tags(others) == []
    assert others.study_end == FISH["recapture_date"].max()


def test_a_stray_date_is_still_one_in_a_table_that_was_written(tmp_path):
    with pytest.warns(tb.TagBayesWarning, match="may hide this fault"):
        tb.read_tags(STRAY).to_csv(tmp_path / "copy.csv")
    assert kinds(tb.read_tags(tmp_path / "copy.csv")) == ["study end"]


def test_dates_in_the_future_are_stray_however_many_they_are():
    late = BACK & (BACK.cumsum() <= 8)
    table = changed("recapture_date", late, FISH["recapture_date"] + pd.DateOffset(years=90))
    end = offered(tb.read_tags(table), "study_end")["study_end"]
    assert end == f"{FISH['recapture_date'][~late].max():%Y-%m-%d}"


def test_returns_that_stop_dead_while_tagging_goes_on():
    later = [FISH["release_date"] + pd.DateOffset(years=years) for years in (3, 4)]
    untraced = [FISH[["release_date"]].assign(release_date=days) for days in later]
    table = without_returns(FISH["recapture_date"].dt.year > 2007)
    table = pd.concat([table[["release_date", "recapture_date"]], *untraced], ignore_index=True)
    tags = tb.read_tags(table, **offered(tb.read_tags(table), "study_end"))
    assert M_of(tags) == pytest.approx(M, rel=0.03)


@pytest.mark.parametrize("kind", [tb.Attrition, tb.Brownie])
@pytest.mark.parametrize(
    "table", [matrix().drop(columns="1993"), matrix().assign(**{"1991": "NA"})]
)
def test_an_unrecorded_year_is_left_out_of_the_likelihood(kind, table):
    read = {"columns": {"count": "Banded"}}
    tags = tb.read_tags(table, **read, **offered(tb.read_tags(table, **read), "unrecorded"))
    assert M_of(tags, kind) == pytest.approx(M, abs=0.001)


def test_a_year_without_fishing_is_accepted():
    table, read = matrix(fished=(1, 1, 1, 0, 1)), {"columns": {"count": "Banded"}}
    assert not kinds(tb.read_tags(table, **read))  # its zeros are written out
    table = table.drop(columns="1993")
    tags = tb.read_tags(table, **read, **offered(tb.read_tags(table, **read), "accept"))
    assert M_of(tags, F="year") == pytest.approx(M, abs=0.001)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"clock": "calendar"},
        {"step": "quarter", "mixing": 1},
        pytest.param({"kind": tb.Movement}, marks=pytest.mark.slow),
    ],
)
def test_an_unrecorded_year_among_single_fish(settings):
    tags = tb.read_tags(YEAR_LOST, **offered(tb.read_tags(YEAR_LOST), "unrecorded"))
    assert M_of(tags, **settings) == pytest.approx(M, rel=0.02)


def test_the_first_year_is_empty_only_if_tags_come_back_in_their_year_of_release():
    year = FISH["recapture_date"].dt.year
    table = without_returns(year == 2005)
    tags = tb.read_tags(table, **offered(tb.read_tags(table), "unrecorded"))
    assert M_of(tags) == pytest.approx(M, rel=0.02)
    assert not kinds(tb.read_tags(without_returns(year == FISH["release_date"].dt.year)))


def test_an_empty_year_goes_with_the_fish_or_the_time():
    assert not kinds(tb.read_tags(YEAR_LOST, study_end=2007))
    tags = tb.read_tags(matrix().assign(**{"1991": "NA"}), columns={"count": "Banded"})
    assert kinds(tags) and not kinds(tags.select(released_from=1992))


def test_cohort_analysis_cannot_leave_a_year_out():
    for options in ({}, {"unrecorded": 2008}):
        (fault,) = MODELS["cohort"](tb.read_tags(YEAR_LOST, **options)).faults()
        assert 'kind = "attrition" with unrecorded = ["2008"]' in fault.remedy


@pytest.mark.parametrize("period", ["soon", "2009 to 2008"])
def test_a_period_that_cannot_be_read(period):
    with pytest.raises(tb.InputError, match=f"unrecorded: .*{period}"):
        tb.read_tags(FISH, unrecorded=period)


def test_lost_tag_numbers_are_made_good_by_the_factor_that_is_offered():
    out = FISH[["tag_id", "release_date"]]
    back = FISH.loc[BACK, ["tag_id", "recapture_date"]]
    back = changed("tag_id", np.arange(len(back)) % 5 == 0, back["tag_id"] + "?", back)
    (fault,) = stopping_faults(tags := tb.read_tags(out, back))
    factor = float(re.search(r"rates by (0\.\d+)", fault.remedy)[1])
    tags = tb.read_tags(out, back, **offered(tags, "accept"))
    whole = M_of(tb.read_tags(FISH))
    assert M_of(tags, reporting=REPORTING * factor) == pytest.approx(whole, rel=0.03)
    assert M_of(tags) > 1.1 * whole


EARLY = BACK & (FISH.index % 10 == 0)
OTHERS = {
    "dates before release": changed(
        "recapture_date", EARLY, FISH["release_date"] - pd.Timedelta("9D")
    ),
    "marked dead": FISH.assign(condition=np.where(~BACK & (FISH.index % 9 == 0), "dead", "good")),
    "most returned": FISH[BACK | (FISH.index % 200 == 199)],
}


@pytest.mark.parametrize("kind", OTHERS)
def test_other_faults_can_be_accepted_and_are_then_still_told(kind):
    tags = tb.read_tags(OTHERS[kind])
    assert kinds(tags) == [kind]
    accepted = model(tb.read_tags(OTHERS[kind], **offered(tags, "accept")))
    assert not accepted.faults()
    assert f"accepted this as {kind!r}" in " ".join(accepted.check()["warnings"])


def test_a_fault_in_a_column_stops_only_the_models_that_use_it():
    sexed = FISH.assign(sex=np.where(FISH.index % 2, "F", "M"))
    tags = tb.read_tags(changed("sex", ~BACK & (FISH.index % 5 > 0), "", sexed))
    assert [f.kind for f in model(tags, M="sex").faults()] == ["known at recapture"]
    assert not model(tags).faults()
    small = FISH["programme"] == "B"
    tags = tb.read_tags(changed("release_length", small, FISH["release_length"] // 5))
    by_size = tb.Attrition(tags, size_classes=[50], priors=GROWTH | {"reporting": REPORTING})
    assert [f.kind for f in by_size.faults()] == ["lengths apart"] and not model(tags).faults()


def test_a_mistyped_region():
    (fault,) = Analysis.read(CASES / "mistyped-region/analysis.toml").model().faults()
    assert "region 'wset' (row 34)" in fault.found and "spelling" in fault.remedy
    table = changed("recapture_region", FISH.index == FIRST, "nroth")
    (fault,) = model(tb.read_tags(table), tb.Movement).faults()
    assert f"region 'nroth' (row {FIRST + 1})" in fault.found
    assert not model(tb.read_tags(table, accept="rare region"), tb.Movement).faults()
    assert not model(tb.read_tags(FISH), tb.Movement).faults()


def test_a_level_without_returns():
    warnings = (
        Analysis.read(CASES / "level-without-returns/analysis.toml").model().check()["warnings"]
    )
    assert any("320 fish of lake Mud" in w and "M is not determined" in w for w in warnings)
    tags = tb.read_tags(without_returns(FISH["programme"] == "B"))
    outcomes = {"M": "M is not determined", "F": "lived as long as the rest", "": "raises M"}
    for rate, words in outcomes.items():
        (warning,) = model(tags, **{rate: "programme"} if rate else {}).check()["warnings"]
        assert "fish of programme B" in warning and words in warning
    assert model(tags.select(programme="A")).check()["warnings"] == []


def test_a_saved_fit_keeps_what_settled_its_faults(tmp_path):
    tags = tb.read_tags(YEAR_LOST, unrecorded=2008)
    fit = model(tags).fit("mle", progress=False)
    fit.save(tmp_path / "fit.nc")
    saved = tb.load(tmp_path / "fit.nc")
    assert "Not recorded 2008" in " ".join(str(saved.summary()).split())
    again = saved.model.fit("mle", progress=False)
    pd.testing.assert_frame_equal(again.estimates(), fit.estimates())


@pytest.mark.slow
def test_an_earlier_fit_of_faulty_data_opens_whole_but_is_not_refitted(tmp_path, monkeypatch):
    with monkeypatch.context() as earlier:
        earlier.setattr(tb.Attrition, "faults", lambda _: [])
        fit = model(tb.read_tags(YEAR_LOST)).fit("laplace", seed=1, progress=False)
    fit.save(tmp_path / "fit.nc")
    saved = tb.load(tmp_path / "fit.nc")
    assert "no returns in 2008" in str(saved.summary())
    saved.report(tmp_path / "report.html")
    assert "no returns in 2008" in (tmp_path / "report.html").read_text(encoding="utf-8")
    with pytest.raises(tb.InputError, match=STOPPED):
        tb.sensitivity(saved, grid={"mixing": [1]})
