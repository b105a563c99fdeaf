"""MULTIFAN-CL's flags for indices and for tag loss, on an invented run with three indices."""

import numpy as np
import pytensor.tensor as pt
import pytest
from conftest import run
from integrated_parts import parts_of, with_gradient
from scipy import stats

import tagbayes as tb
from tagbayes.data.assessment.read import read_biology
from tagbayes.inference.density import Density
from tagbayes.models.integrated import twins

QUARTERS = [(year, month) for year in (2001, 2002) for month in (2, 5, 8, 11)]
# Column 7 of each index. The second has the size of a penalty weight, and a wild value.
COLUMN = np.array([np.linspace(0.1, 0.8, 8), [2, 3, 2, 4, 60, 3, 2, 4], np.linspace(0.5, 0.2, 8)])


def write(folder, loss=(0, 0, 0), parest=None, **fish):
    """Write one region, a fishery, three indices and three release groups; a .par if `parest`."""
    records = [f"{y} {m} 1 1 500 -1 -1 30 40 50" for y, m in QUARTERS]
    for k, column in enumerate(COLUMN):
        dated = enumerate(zip(QUARTERS, column, strict=True))
        records += [f"{y} {m} 1 {k + 2} 1 {1 + t / 9} {v} 3 4 5" for t, ((y, m), v) in dated]
    frq = ["1 4 1 3 2001 0 0 4 0 6", "1  1 1 1 1", "1 " * 4 + "0 " * 16, "1 1 1 1", 0]
    frq += [f"{len(records)} 3 20 20 1 0 0 0 0 0 -1", *records]
    ini = ["1004 6", " ".join(map(str, loss)), *(f"{v} " * 16 for v in (0.7, 1, 1, 70, 200))]
    ini += ["0 " * 10, "1 " * 6, 0.3, "0 " * 60, "0 1 1", "25 1 99  70 1 99  0.3 0 1"]
    ini += ["1e-5 3  0.8  5 1 9  0 -1 1  0"]
    tag = ["3 20 3 20", "3 3 3"]
    for k in range(3):
        tag += [f"1 2001 {QUARTERS[k][1]}", "100 100 0"]
        tag += [f"40 1 {y} {m} {n}" for (y, m), n in zip(QUARTERS[k:], (9, 6, 3), strict=False)]
    for suffix, lines in (("frq", frq), ("ini", ini), ("tag", tag)):
        (folder / f"a.{suffix}").write_text("\n".join(map(str, lines)))
    if parest is not None:
        flags = np.zeros((4, 100), int)
        for name, values in fish.items():
            flags[1:, int(name.removeprefix("flag")) - 1] = values
        rows = [[parest.get(k, 0) for k in range(1, 401)], [6], [0] * 200, ["# fish flags"], *flags]
        (folder / "9.par").write_text("\n".join(" ".join(map(str, row)) for row in rows))
    return folder / "a.frq"


def model_of(folder, **written):
    return tb.Integrated(tb.read_assessment(write(folder, **written), par=folder / "9.par"))


def at_start(built, *names):
    density = Density(built, compiled=False)
    values = density.evaluate({name: built[name] for name in names}, density.start[None])
    return density, *(value[0] for value in values.values())


@pytest.mark.parametrize(
    ("version", "fish", "sds"),
    [
        (1067, {"flag92": (20, 50, 80)}, (0.2, 0.5, 0.8)),
        (1068, {"flag92": (120, 45, 60)}, (1.2, 0.45, 0.6)),
        # Penalties of 2, 0.5 and 3.2, each of which is 1 / (2 sd^2).
        (1065, {"flag92": (20, 5, 32)}, (0.5, 1, 0.395)),
        (1066, {"flag92": (20, 20, 80), "flag66": (0, 1, 0)}, (0.5, 0.2, 0.25)),
        (1067, {"flag92": (20, 50, 80), "flag99": (2, 3, 2)}, (0.2, 0.5, 0.2)),
        (1067, {"flag92": (20, 50, 80), "flag99": (2, 3, 2), "flag94": 1}, (0.2, 0.5, 0.8)),
    ],
)
def test_flag_92_is_read_by_the_version(tmp_path, version, fish, sds):
    model = model_of(tmp_path, parest={200: version}, **fish)
    assert model.assignments()["index_sd"].medians[1:] == pytest.approx(sds)


@pytest.mark.slow
@pytest.mark.parametrize("added", [0, 1])
def test_flag_66_makes_column_7_over_its_mean_a_variance(tmp_path, added):
    model = model_of(
        tmp_path, parest={200: 1067, 371: added}, flag92=(20, 50, 80), flag66=(1, 1, 0)
    )
    density, log_q, fish = at_start(model.build(), "log_catchability", "exploitable")
    records, by_hand = model._study.fisheries.records, 0
    for k, sd in enumerate((0.2, 0.5, 0.8)):
        own, relative = records["fishery"] == k + 1, COLUMN[k] / COLUMN[k].mean()
        variance = sd**2 if k == 2 else sd**2 + relative if added else sd**2 * relative
        seen = -np.log(1 + np.arange(8) / 9)
        by_hand += stats.norm.logpdf(seen, (log_q + np.log(fish))[own], np.sqrt(variance)).sum()
    assert density.components(density.start)["index"] == pytest.approx(by_hand)


def test_a_wrong_use_of_the_column_is_explained(tmp_path):
    with pytest.raises(tb.InputError, match=r"index_cv.*one of unused, absolute.*by fishery"):
        tb.Integrated(write(tmp_path), index_cv={2: "cv"})


@pytest.mark.parametrize(
    ("loss", "flag", "yearly"),
    [
        ((0.02, 0.02, 0.02), 0, 0),
        ((0.02, 0.02, 0.02), 1, 0.08),
        ((0, 0.1, 0.05), 0, 0),
        ((0, 0.1, 0.05), 1, (0, 0.4, 0.2)),
    ],
)
def test_tag_loss_follows_flag_360_of_the_par_file_beside_it(tmp_path, loss, flag, yearly):
    read = tb.read_assessment(write(tmp_path, loss, {360: flag}))
    assert read.biology.shedding_rate == pytest.approx(yearly)
    assert "parest flag 360" in " ".join(read.notes)
    read.to_csv(tmp_path / "tables")
    assert tb.read_assessment(tmp_path / "tables").biology == read.biology


def test_tag_loss_without_its_flag_is_refused_and_each_remedy_works(tmp_path):
    frq = write(tmp_path, (0.05, 0.05, 0.05))
    said = run("check", frq, status=2)
    for flag, yearly in enumerate((0, 0.2)):
        assert f"--set {(setting := f'parest_flags.360={flag}')}" in said
        assert ("is left out", "applies by")[flag] in run("check", frq, "--set", setting)
        model = tb.Integrated(tb.read_assessment(frq, parest_flags={360: flag}))
        assert model.assignments()["shedding_rate"].medians == pytest.approx(yearly)
    assert read_biology(frq)[0].LA == 70  # an export has no use for tag loss


@pytest.mark.slow
def test_each_release_group_loses_tags_at_its_own_rate(tmp_path):
    model = model_of(tmp_path, loss=(0, 0.1, 0.05), parest={360: 1})
    _, returns = at_start(model.build(), "predicted_returns")
    for group, yearly in enumerate((0, 0.4, 0.2)):
        alike = model.replace(priors={"shedding_rate": yearly})
        _, theirs = at_start(alike.build(), "predicted_returns")
        assert returns[group] == pytest.approx(theirs[group]) and returns[group].any()
        assert not np.allclose(returns[group - 1], theirs[group - 1])


@pytest.mark.slow
def test_losses_by_group_are_scored_by_age_as_one_loss_is(tmp_path):
    def density_of(loss):
        model = model_of(tmp_path, loss=loss, parest={360: 1}).replace(returns_by="age")
        density = Density(model.build(), compiled=False)
        return np.hstack(density(density.start)[:2])

    one, nearly = density_of((0.1, 0.1, 0.1)), (0.1, 0.1 + 1e-10, 0.1)
    assert density_of(nearly) == pytest.approx(one, abs=1e-6)


@pytest.mark.slow
def test_a_saved_fit_keeps_the_losses_and_the_variances(tmp_path):
    fish = {"flag92": 30, "flag66": (0, 1, 0)}
    model = model_of(tmp_path, loss=(0, 0.1, 0.05), parest={200: 1067, 360: 1}, **fish)
    model.fit(seed=1, draws=20, progress=False).save(tmp_path / "fit.nc")
    study = tb.load(tmp_path / "fit.nc").model._study
    assert study.tagging.losses == pytest.approx([0, 0.4, 0.2])
    own = study.fisheries.records["fishery"] == 2
    assert study.index_variance[0][own] == pytest.approx(COLUMN[1] / 10)


@pytest.mark.slow
def test_the_kernel_and_its_twin_both_leave_out_the_other_cohorts(tmp_path):
    model = model_of(tmp_path, loss=(0, 0.1, 0), parest={360: 1})
    model = model.replace(returns_by="age", horizon=2)
    values, kernel, _ = parts_of(model)["tag_cohorts"]  # the call for those that lose none
    f, part = model._study.fisheries, model._study.tagging.only(np.array([True, False, True]))

    def twin(*inputs):
        return pt.concatenate([each.ravel() for each in twins.tag_returns(f, part, *inputs)])

    ours, theirs = (with_gradient(each, values)() for each in (kernel, twin))
    assert (ours[0][:6] > 0).tolist() == [False, True, False, False, False, True]
    for found, expected in zip(ours, theirs, strict=True):
        assert found == pytest.approx(expected, rel=1e-6, abs=1e-9)
