"""What a model makes of awkward data."""

import numpy as np
import pandas as pd
import pytest
from conftest import rows
from independent.fish_by_fish import by_class, follow_fish

import tagbayes as tb
from tagbayes.data import binning


def said(model, method="nuts"):
    facts = model.check(method)
    return " ".join(
        [*facts["overview"].values(), *facts["account"], *facts["warnings"], *facts["notes"]]
    )


def test_skj_2014_faults_are_named(data):
    tags = tb.read_tags(data / "skj-2014/skj.tag")
    model = tb.Attrition(tags, size_classes=[41, 51], priors="wcpo-skipjack", mixing=0)
    assert "57 length bins have more returns than releases" in said(model)
    aside = next(w for w in model.replace(mixing=1).check()["warnings"] if "exceed" in w)
    assert aside.count("region") == 3


def test_papers_form_keeps_the_same_fish_for_every_mixing_period(data):
    tags = tb.read_tags(data / "skj-2014/skj.tag").select(released_until=2010)
    model = tb.Attrition(tags, priors="wcpo-skipjack", likelihood="multinomial", mixing_by="group")
    scored = [model.replace(mixing=m).check("mle")["scored"] for m in (0, 1, 2)]
    assert scored[0] == scored[1] == scored[2]


def test_bigeye_account(data):
    columns = {"release_date": "rel_date", "release_length": "rel_length_fl"}
    tags = tb.read_tags(
        data / "iotc-bigeye/iotc_bigeye.csv", columns=columns | {"recapture_date": "rec_date"}
    )
    assert (tags.n_released, tags.n_returned) == (36_001, 5_830)
    text = said(tb.Attrition(tags, size_classes=[51, 61], priors="wcpo-bigeye"))
    assert "Set aside: 100 fish" in text
    assert "10 returns: no recapture date" in text


def test_row_order_and_programme_names_leave_the_cells_alone(fish, small_model):
    shuffled = fish.sample(frac=1, random_state=0).replace({"programme": {"A": "Z"}})
    assert small_model.replace(data=shuffled).check()["scored"] == small_model.check()["scored"]


def test_mistyped_last_year_is_noticed(fish, small_model):
    typo = fish.copy()
    typo.loc[typo["recapture_date"].idxmax(), "recapture_date"] = "2020-05-01"
    assert "Returns stop abruptly after 2002-05" in said(small_model.replace(data=typo))
    assert "abruptly" not in said(small_model)


def test_small_events_are_kept_whatever_their_returns():
    table = pd.DataFrame(
        {
            "release_date": 2000,
            "event": ["big"] * 3 + ["small"] * 2,
            "recapture_date": [2001, None, None, None, None],
            "recovered": [1, 1, 0, 1, 0],
            "count": [30, 8, 500, 2, 20],
        }
    )
    fit = tb.Attrition(table, priors={"reporting": 0.8}).fit("mle", progress=False)
    usable = fit.idata["constant_data"]["event_usable"].to_series()
    assert usable.to_dict() == pytest.approx({"all big": 30 / 38, "all small": 30 / 40})


def test_pooling_lengths_and_dates_barely_moves_the_answer(monkeypatch):
    rng = np.random.default_rng(4)
    days = pd.Timestamp("2000-01-01") + pd.to_timedelta(rng.integers(0, 500, 6000), unit="D")
    released = pd.DataFrame(
        {"programme": "A", "release_date": days, "release_length": rng.uniform(30, 65, 6000)}
    ).assign(tags=1)
    rates = {"M": by_class([1.5, 0.6], [50]), "F": lambda _: {"": 0.7}, "reporting": 0.9}
    table = follow_fish(released, rng, **rates, study_end="2002-01-01")
    model = tb.Attrition(
        table,
        size_classes=[50],
        clock="calendar",
        horizon=8,
        priors={"reporting": 0.9, "Linf": 80, "K": 0.8, "overdispersion": 0.1, "event_sd": 0.1},
    )
    assert "lengths are pooled" in said(model)
    assert "dates are pooled" in said(model)
    monkeypatch.setattr(binning, "MOST_LENGTHS", 10**6)
    pooled, exact = (
        rows(m.fit("mle", progress=False), "M") for m in (model, model.replace(pool_dates="never"))
    )
    assert (abs(pooled["estimate"] - exact["estimate"]) < 0.05 * exact["sd"]).all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"size_classes": [45, 60, 95]}, r"no fish passes through the class 95\+.*Remove an edge"),
        ({"size_classes": [20, 45]}, "no fish passes through the class <20"),
        ({"size_classes": [60, 45]}, r"size_classes = \[60, 45\].*rising"),
        ({"mixing": 6}, "mixing = 6 leaves nothing to fit within horizon = 6.*Shorten"),
        ({"mixing": 16, "horizon": None}, "mixing = 16 leaves nothing to fit within horizon = 16"),
        ({"step": "week"}, "step = 'week'.*'month', 'quarter' or 'year'"),
        ({"mixng": 2}, "Unknown key 'mixng'. Did you mean 'mixing'"),
        ({"age_classes": [1]}, "both given"),
        ({"M": 0.8}, "a value belongs in priors"),
    ],
)
def test_bad_settings(small_model, changes, message):
    with pytest.raises(tb.InputError, match=message):
        small_model.replace(**changes)


def test_data_that_cannot_serve(fish, small_model):
    with pytest.raises(tb.InputError, match=r"have no release_length.*columns ="):
        small_model.replace(data=fish.drop(columns="release_length"))
    with pytest.raises(tb.InputError, match="too vague for step = 'quarter'"):
        small_model.replace(data=fish.assign(release_date="2000"), step="quarter")
    with pytest.raises(tb.InputError, match="nothing to fit"):
        small_model.replace(data=fish.assign(recapture_date="", recovered=0)).fit()
    assert "cannot explain" in said(small_model.replace(data=fish[fish["recovered"] == 1]))


def test_models_are_immutable(small_model):
    with pytest.raises(AttributeError, match="replace"):
        small_model.mixing = 2
    assert small_model.replace(mixing=2).settings.mixing == 2
    assert small_model.settings.mixing == 1
