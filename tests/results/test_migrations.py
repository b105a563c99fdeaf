"""Fits of format 2 that lack a setting, or have one that has gone."""

import json
from pathlib import Path

import pytest
import xarray as xr

import tagbayes as tb

SAVED = Path(__file__).parents[1] / "saved/kinds"


@pytest.mark.parametrize(
    ("kind", "settings"),
    [
        ("attrition", {"mixing_fade": False, "mixing_selectivity": False, "rewards": False}),
        ("tag-cohort", {"hold_growth": True, "weighted": False}),
        ("growth", {"rounding": 0, "growth_curve": "von-bertalanffy"}),
        ("shedding", {"both_lost_seen": False}),
        ("integrated", {"use_weights": False}),
    ],
)
def test_what_a_file_leaves_unsaid_is_as_it_was_fitted(kind, settings):
    saved = json.loads(xr.load_datatree(SAVED / f"{kind}.nc").attrs["description"])
    assert not set(settings) & set(saved["model"])
    assert settings.items() <= tb.load(SAVED / f"{kind}.nc").model.describe().items()


def test_a_fit_of_movement_and_rewards_keeps_its_prior_on_movement():
    tree = xr.load_datatree(SAVED.parent / "movement-rewards.nc")
    assert "movement_rate" not in json.loads(tree.attrs["description"])["model"]["priors"]
    fit = tb.load(SAVED.parent / "movement-rewards.nc")
    assert fit.model.describe()["priors"]["movement_rate"]["distribution"] == "half-normal"
    assert fit.checks().residuals["observed"].sum() > 0


@pytest.mark.slow
def test_a_fit_that_anchored_F_says_that_a_refit_does_not(tmp_path):
    tree = xr.load_datatree(SAVED / "integrated.nc")
    description = json.loads(tree.attrs["description"])
    description["model"]["fishing"] = "effort"
    tree.attrs["description"] = json.dumps(description)
    tree.to_netcdf(tmp_path / "anchored.nc", engine="h5netcdf")
    fit, said = tb.load(tmp_path / "anchored.nc"), "A refit leaves that prior out"
    assert said in fit.warnings[0] and "anchor_fishing" not in fit.model.describe()
    assert said in " ".join(fit.model.replace(M="1").fit(seed=1, progress=False).warnings)
    assert said not in " ".join(tb.load(SAVED / "integrated.nc").warnings)
