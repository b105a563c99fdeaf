"""What `tagbayes init` makes of files that could mislead it."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from conftest import rows, run
from independent import long_series

import tagbayes as tb
from tagbayes.cli.analysis import Analysis

CASES = Path(__file__).parents[1] / "cases"


def starter(file, folder):
    run("init", file, "--out", folder / "a.toml")
    return (folder / "a.toml").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "file",
    [
        "no-reward-code/seven_levels.csv",
        "reward-in-words-unused/tags.csv",
        "reward-per-tag-unused/tags.csv",
    ],
)
def test_rewards_take_the_place_of_a_prior_on_reporting(file, tmp_path):
    text = starter(CASES / file, tmp_path)
    assert "high_reward_reporting" in text
    assert "needed: the share of tags reported" not in text


def test_a_stray_date_is_not_suggested_as_the_end_of_the_study(tmp_path):
    folder = CASES / "stray-late-date"
    end = re.search(r'# study_end = "(.*?)"', starter(folder / "typo.csv", tmp_path))[1]
    assert end == str(tb.read_tags(folder / "clean.csv").study_end)


def test_returns_with_regions_get_a_movement_model(tmp_path):
    model = tomllib.loads(starter(CASES / "many-regions-halve-M/tags.csv", tmp_path))["model"]
    assert model["kind"] == "movement"


def test_yearly_data_get_a_fade_in_place_of_a_mixing_period(tmp_path):
    fish = {"release_date": 2019, "recapture_date": [2019, 2020, None], "count": [30, 18, 152]}
    pd.DataFrame(fish).astype("Int64").to_csv(tmp_path / "tags.csv", index=False)
    model = tomllib.loads(starter(tmp_path / "tags.csv", tmp_path))["model"]
    assert (model["step"], model["mixing"], model["mixing_fade"]) == ("year", 0, True)


@pytest.mark.slow
def test_a_long_series_gets_an_M_that_drifts(tmp_path):
    folder = CASES / "trend-absorbed-by-events"
    starter(folder / "tags.csv", tmp_path)
    model = Analysis.read(tmp_path / "a.toml").model()
    fit = model.fit(seed=1, progress=False)
    early, late = (fit.average("M", years=span) for span in ((1981, 1990), (2011, 2020)))
    assert fit.converged and early["upper"].item() < late["lower"].item()

    # These fish lose no tags and every reward is claimed, which is at the edge of the priors.
    truth = pd.read_csv(folder / "truth.csv").set_index("year")
    for name, column in (("M", "M"), ("exploitation_rate", "exploitation")):
        found = rows(fit, name)
        true = truth[column].reindex(found["time"].astype(int)).to_numpy()
        assert ((found["lower"] <= true) & (true <= found["upper"])).mean() > 0.9

    steady = model.replace(M="1").fit("laplace", seed=1, progress=False)
    assert 'M = "walk(year)"' in " ".join(steady.description["misfit"])


@pytest.mark.slow
def test_letting_a_steady_M_drift_does_not_lower_it(tmp_path):
    table, _ = long_series.simulate(np.random.default_rng(2), drifts=False)
    table.to_csv(tmp_path / "tags.csv", index=False)
    starter(tmp_path / "tags.csv", tmp_path)
    model = Analysis.read(tmp_path / "a.toml").model()
    drifting, steady = (
        each.fit(seed=1, progress=False).average("M").iloc[0]
        for each in (model, model.replace(M="1"))
    )
    assert abs(drifting["estimate"] - steady["estimate"]) < steady["sd"] / 2


@pytest.mark.slow
def test_many_regions_with_every_route_open_leave_M_as_their_neighbours_do():
    model = Analysis.read(CASES / "many-regions-halve-M/analysis.toml").model()
    ring = model.replace(neighbours=[[f"R{k}", f"R{(k + 1) % 10}"] for k in range(10)])
    every, near = (
        rows(m.fit("laplace", seed=1, progress=False), "M").iloc[0] for m in (model, ring)
    )
    assert every["lower"] < 0.4 < every["upper"]
    assert abs(every["estimate"] - near["estimate"]) < every["sd"]
