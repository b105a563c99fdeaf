"""Maximum-likelihood results, their plots and their files."""

from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from conftest import rows

import tagbayes as tb
from tagbayes.studies.reopened import Reopened

SAVED = Path(__file__).parents[1] / "saved"


@pytest.fixture(scope="module")
def fit(small_model):
    return small_model.fit("mle", progress=False)


def test_estimates_table(fit):
    table = fit.estimates()
    assert ",".join(table) == (
        "parameter,programme,size_from,size_to,time,fleet,estimate,lower,upper,sd,r_hat,ess"
    )
    assert rows(fit, "M")["size_from"].tolist() == [0, 45, 60]
    assert rows(fit, "M")["programme"].isna().all()
    assert rows(fit, "F")["programme"].tolist() == ["A"] * 3 + ["B"] * 3
    assert fit.priors.set_index("name")["prior"]["reporting"].startswith("fixed at 0.70")


def test_confounded_parameters_get_no_estimate(small_model):
    model = small_model.replace(mixing=0, M="1", F="1", priors={"reporting": "estimate"})
    fit = model.fit("mle", progress=False)
    assert fit.estimates().set_index("parameter")["estimate"][["M", "F", "reporting"]].isna().all()
    assert "The data do not determine M, F, reporting" in " ".join(fit.warnings)


def test_reporting_can_be_estimated_when_M_is_known(small_model):
    priors = {"reporting": "estimate", "M": [1.5, 0.8, 0.5]}
    model = small_model.replace(mixing=0, F="1", likelihood="multinomial", priors=priors)
    [found] = rows(model.fit("mle", progress=False), "reporting").itertuples()
    assert abs(found.estimate - (0.5 * 0.8 + 0.2 * 0.5) / 0.7) < 3 * found.sd < 0.2


def test_a_class_that_one_programme_lacks(fish, small_model):
    table = fish[(fish["programme"] == "A") | (fish["release_length"] >= 45)]
    fit = small_model.replace(data=table, M="size * programme").fit("mle", progress=False)
    assert rows(fit, "M")["estimate"].isna().tolist() == [False] * 3 + [True, False, False]
    assert any("passes through (programme B, size <45)" in w for w in fit.warnings)
    assert fit.n_parameters == 5 + 5 + 3


def test_the_papers_aic_counts_each_mixing_F(small_model):
    model = small_model.replace(likelihood="multinomial", mixing_by="group", F="size")
    fits = {str(m): model.replace(mixing=m).fit("mle", progress=False) for m in (0, 1, 2)}
    groups = 4 * 4 * 2  # events x lengths x numbers of tags
    # After two quarters no fish is left under 45 cm, so that F drops out.
    assert [fit.n_parameters for fit in fits.values()] == [6, 6 + groups, 5 + 2 * groups]
    assert fits["0"].loglik < fits["1"].loglik < fits["2"].loglik
    assert tb.compare(fits).table["variant"][0] == "0"  # these fish mixed at once


def test_summary_escapes_users_text(fish, small_model):
    named = small_model.replace(data=fish.replace({"programme": {"A": "<b>$x_{$"}}))
    fit = named.fit("mle", progress=False)
    assert "<b>" not in fit.summary()._repr_html_()
    assert "95% lower" in str(fit.summary())
    fit.plot.fishing_mortality().figure.canvas.draw()


def test_plot_shows_the_estimates(fit):
    ax = fit.plot.mortality()
    np.testing.assert_allclose(ax.lines[0].get_ydata(), rows(fit, "M")["estimate"])
    assert [t.get_text() for t in ax.get_xticklabels()] == ["<45", "45-60", "60+"]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Size (cm)", "M (per year)")


def test_a_failed_save_leaves_the_earlier_file(fit, tmp_path, monkeypatch):
    fit.save(tmp_path / "fit.nc")

    def half_write(path, _):
        path.write_text("half")
        if "fit.nc" in path.name:
            raise KeyboardInterrupt

    monkeypatch.setattr(Path, "write_bytes", half_write)
    with pytest.raises(KeyboardInterrupt):
        fit.save(tmp_path / "fit.nc")
    assert [path.name for path in tmp_path.iterdir()] == ["fit.nc"]
    assert tb.load(tmp_path / "fit.nc").loglik == fit.loglik


def test_unreadable_fits(fit, tmp_path):
    path = tmp_path / "fit.nc"
    with pytest.raises(tb.InputError, match="no file"):
        tb.load(path)
    fit.save(path)
    with h5py.File(path, "a") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(tb.InputError, match=r"version 99.*Upgrade"):
        tb.load(path)
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(tb.InputError, match="damaged"):
        tb.load(path)


@pytest.mark.parametrize("version", [3, 4, 5])
def test_a_saved_joint_fit_opens_without_its_function(version):
    fit = tb.load(SAVED / f"format-{version}-joint.nc")
    expected = pd.read_csv(SAVED / f"format-{version}-joint.csv", dtype={"time": str})
    pd.testing.assert_frame_equal(fit.estimates(), expected, check_dtype=False)
    assert "cages" in str(fit.summary())
    assert fit.part("tags").data.simulated
    assert fit.checks().residuals["observed"].sum() > 0


@pytest.mark.parametrize("name", ["weak-losses", "weak-losses-joint", "programmes"])
def test_a_saved_fit_keeps_the_default_priors_that_it_had(name):
    fit = tb.load(SAVED / f"format-4-{name}.nc")
    opened = Reopened.of(fit)
    saved = fit.idata["sample_stats"]["lp"].to_numpy()[0, 0]
    assert opened.density(opened.points[0, 0])[0] == pytest.approx(saved)


@pytest.mark.parametrize("name", [f"format-{k}-{m}" for k in range(1, 6) for m in ("nuts", "mle")])
def test_fits_saved_in_every_format_open_whole(name):
    fit = tb.load(SAVED / f"{name}.nc")
    expected = pd.read_csv(SAVED / f"{name}.csv", dtype={"time": str})
    pd.testing.assert_frame_equal(fit.estimates(), expected, check_dtype=False)
    assert fit.data.simulated
    assert "Natural mortality" in str(fit.summary())
    assert fit.model.check(fit.method)["scored"] == fit.description["scored"]
    assert fit.checks().residuals["observed"].sum() > 0  # which first checks the log-likelihood
    if fit.method == "mle":
        assert fit.model.fit("mle", progress=False).loglik == pytest.approx(fit.loglik)
