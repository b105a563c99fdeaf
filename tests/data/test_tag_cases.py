"""Files of tagged fish as people keep them, each with its right result."""

from pathlib import Path

import pytest
from conftest import rows, run

import tagbayes as tb
from tagbayes.cli.analysis import Analysis
from tagbayes.data.plausibility import review_tags

CASES = Path(__file__).parents[1] / "cases"


def read(folder, *names, **options):
    return tb.read_tags(*(CASES / folder / name for name in names or ["tags.csv"]), **options)


def model(tags):
    return tb.Attrition(tags, mixing=0, likelihood="multinomial", priors={"reporting": 1})


def rates(fit):
    return [rows(fit, name)["estimate"].item() for name in "MF"]


@pytest.mark.parametrize(
    ("folder", "names", "fish", "returns"),
    [
        ("capture-history", "tags.csv", 48, 16),
        ("frequency-as-count", "radio.csv", 600, 161),
        ("frequency-as-count", "tally.csv", 600, 161),
        ("matrix-empty-years", "template.csv", 3000, 613),
        ("matrix-minus-one-fill", "matrix.csv", 11_000, 4116),
        ("repeated-tag-numbers", "colours.csv", 48, 16),
        ("return-date-headings", "releases.csv returns.csv", 40, 25),
        ("stray-late-date", "clean.csv", 600, 161),
        ("tags-per-fish-read-as-fish", "tags.csv", 200, 90),
        ("two-count-columns", "batches.csv", 900, 27),
    ],
)
def test_the_right_numbers_without_a_warning(folder, names, fish, returns):
    tags = read(folder, *names.split())
    assert list(tags.account.used) == [tags.n_released, tags.n_returned] == [fish, returns]
    assert not tags.adjusted
    assert review_tags(tags) == []


@pytest.mark.parametrize(
    ("folder", "name", "shortest"),
    [
        *(("length-unit-missed", n, 30) for n in ("inch_marks.xlsx", "pulgadas.csv")),
        ("length-unit-missed", "unit_row.xlsx", 30),
        *(("length-unit-missed", n, 9) for n in ("ja_mm.csv", "lengthmm.csv")),
        *(("ordinary-headings", f"{n}.csv", 30) for n in ("date_caught", "es", "fr", "ja")),
        *(("programme-missed", f"{n}.csv", 30) for n in ("program_name", "study", "spacing")),
    ],
)
def test_headings_units_and_programmes(folder, name, shortest):
    tags = read(folder, name)
    assert (tags.n_released, tags.n_returned) == (48, 16)
    assert tags.programmes == ["Spring 2012", "Spring 2016"]
    lengths = tags.releases["length"].agg(["min", "max"]).tolist()
    assert lengths == pytest.approx([shortest, 2 * shortest], abs=0.1)
    assert tags.reading["Unused columns"] == "none"


@pytest.mark.parametrize(
    ("path", "words"),
    [
        ("impossible-growth/inches.toml", "100% of the fish were released above Linf = 28.3 cm"),
        ("impossible-growth/swapped.toml", "100% of the fish were released above Linf = 0.2 cm"),
        ("matrix-empty-years/na_year.toml", "no data for 2018 in rows 2-4"),
        ("stray-late-date/typo.toml", "date in row 4 (2026-04-15) lies years after all others"),
        ("wrong-species-set/analysis.toml", "skipjack tuna, but the data name the species Walleye"),
    ],
)
def test_warnings_reach_check_and_the_fit(path, words):
    assert words in run("check", CASES / path)
    assert words in " ".join(Analysis.read(CASES / path).model().check("mle")["warnings"])


@pytest.mark.parametrize(
    ("path", "words"),
    [
        ("mixed-length-units/tags.csv", "differ 10-fold between programmes"),
        ("repeated-tag-numbers/pit.csv", "scientific notation, such as 9.85121E+14 (rows 34-49)"),
        ("mark-inp-files/bands.inp", "no dates, so its occasions are taken to be years"),
        ("frequency-as-count/radio.csv", "Unused columns 'Frequency'"),
        ("length-unit-missed/pulgadas.csv", "in, from the heading; converted to cm"),
        ("stray-late-date/typo.csv", "2026-04-15, the last date in the data: a release in row 4"),
    ],
)
def test_check_says(path, words):
    assert words in run("check", CASES / path)


def test_tags_on_one_fish():
    assert (read("tags-per-fish-read-as-fish").releases["tags"] == 2).sum() == 100


def test_empty_last_years_do_not_extend_the_study():
    fit = (
        Analysis.read(CASES / "matrix-empty-years/template.toml").model().fit("mle", progress=False)
    )
    assert rates(fit) == pytest.approx([0.202, 0.200], abs=1e-3)


@pytest.mark.parametrize(
    ("folder", "name", "options"),
    [
        ("matrix-release-timing-unstated", "matrix.csv", {}),
        ("mark-inp-files", "bands.inp", {"first_period": 2004}),
    ],
)
def test_a_matrix_is_released_at_the_start(folder, name, options, tmp_path):
    tags = read(folder, name, **options)
    assert (tags.n_released, tags.n_returned, str(tags.study_end)) == (11_000, 4116, "2008-12-31")
    model(tags).fit("mle", progress=False).save(tmp_path / "fit.nc")
    fit = tb.load(tmp_path / "fit.nc")
    assert rates(fit) == pytest.approx([0.2, 0.25], abs=1e-3)
    assert "placed at its start" in str(fit.summary())
    assert fit.model.settings.release_at == "start"
    assert fit.model.replace(release_at="middle").settings.release_at == "middle"
    assert model(tb.read_tags(tags.to_frame())).settings.release_at == "start"
    run("init", CASES / folder / name, "--out", tmp_path / "a.toml")
    assert 'release_at = "start"' in (tmp_path / "a.toml").read_text()


def test_fish_that_are_let_go_are_not_harvest():
    fit = model(read("released-alive-counted-as-killed")).fit("mle", progress=False)
    found = fit.estimates().set_index("parameter")["estimate"]
    assert found[["M", "F", "F_released"]].tolist() == pytest.approx(
        [0.283, 0.089, 0.411], abs=0.001
    )


def test_the_reading_and_its_warnings_are_saved_with_the_fit(tmp_path):
    tags = read("released-alive-counted-as-killed")
    with pytest.warns(tb.TagBayesWarning, match="are dated to months that closed_months closes"):
        fit = model(tags).replace(closed_months=[4]).fit("mle", progress=False)
    fit.save(tmp_path / "fit.nc")
    saved = tb.load(tmp_path / "fit.nc")
    assert saved.data.reading == fit.data.reading
    assert "Fates from 'fate'" in " ".join(str(saved.summary()).split())
    assert saved.model.check("mle")["warnings"] == fit.warnings


def test_a_fish_released_again_keeps_its_first_release():
    tags = read("repeated-tag-numbers", "releases.csv", "recaptures.csv")
    assert (tags.n_released, tags.n_returned, tags.releases["row"].max()) == (48, 16, 49)
    assert "A large share is set aside" in review_tags(tags)[0]


def test_a_later_sighting_does_not_remove_the_release():
    tags = read("survey-recaptures-drop-releases", "releases.csv", "returns.csv")
    new = tags.select(where={"action": ["new"]})
    assert [(t.n_released, t.n_returned) for t in (tags, new)] == [(120, 56)] * 2
    assert [entry.reason for entry in new.account.entries] == ["not selected by action = ['new']"]
    assert rates(model(new).fit("mle", progress=False)) == pytest.approx([0.254, 0.224], abs=1e-3)


@pytest.mark.parametrize("returns", ["returns.csv", "returns-short.csv"])
def test_untagged_fish_are_not_releases(returns):
    tags = read("untagged-fish-counted", "releases.csv", returns)
    assert (tags.n_released, tags.n_returned) == (600, 216)
    assert list(tags.account.total("set aside")) == [300, 0]
    with pytest.warns(tb.TagBayesWarning, match="large share"):
        fit = model(tags).fit("mle", progress=False)
    assert rates(fit) == pytest.approx([0.264, 0.176], abs=1e-3)
