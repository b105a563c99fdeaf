"""The settings that a .par file's flags give, against those in the runs' own scripts."""

import json
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tagbayes as tb
from tagbayes.cli.analysis import Analysis

EXAMPLES = Path(__file__).parents[2] / "examples/hampton-fournier-2001"


def example(name, frq, folder):
    text = (EXAMPLES / f"{name}.toml").read_text("utf-8")
    (folder / "a.toml").write_text(text.replace(f'"{frq.name}"', repr(str(frq))), "utf-8")
    return Analysis.read(folder / "a.toml").model()


@pytest.fixture(scope="module")
def run_2022(data):
    return tb.read_assessment(data / "skj-2022/skj.frq", par=data / "skj-2022/results/09.par")


def test_the_flags_of_2022_give_the_settings_of_its_script(run_2022, data, tmp_path):
    model, typed = (
        tb.Integrated(run_2022),
        example("skipjack-2022", data / "skj-2022/skj.frq", tmp_path),
    )
    tags = json.loads((data / "totals.json").read_text())["skj-2022"]["skj.tag"]
    assert list(model.describe()["mixing"]) == tags["mixing_periods_by_group_from_run_script"]
    pd.testing.assert_frame_equal(model._study.fisheries.table, typed._study.fisheries.table)
    differ = {key for key, value in model.describe().items() if value != typed.describe()[key]}
    # These are stated in other words, and found alike in the table.
    stated = {"index", "non_decreasing", "selectivity_nodes", "use_effort", "constant_catchability"}
    assert differ - stated == {"priors", "recent", "unfished", "returns_by", "horizon"}
    assert model._study.nodes == typed._study.nodes and model.describe()["M_nodes"] == 5
    sds = model.assignments()["index_sd"].medians[31:]
    penalties = np.array([52] * 4 + [286, 52, 52] + [83] * 3) / 10
    assert sds == pytest.approx((2 * penalties) ** -0.5, abs=0.001)
    assert model.assignments()["initial_survival_sd"].medians == pytest.approx(2000**-0.5, abs=1e-4)
    (unused,) = (note for note in model.check()["notes"] if "set, but not used" in note)
    assert "fish 1, 3, 4, 26, 48, 55, 74." in unused


def test_its_estimates_are_not_read_and_a_setting_overrides_its_flag(run_2022, data):
    assert run_2022.biology == tb.read_assessment(data / "skj-2022/skj.frq").biology
    model = tb.Integrated(run_2022, mixing=2, priors={"index_sd": 0.2})
    assert model.describe()["mixing"] == 2 and model.assignments()["index_sd"].medians == 0.2


def test_a_run_by_effort_gives_its_catchabilities_only_if_it_is_named(data):
    frq = data / "skj-2014/skj.frq"
    assert not tb.read_assessment(frq).run
    model = tb.Integrated(tb.read_assessment(frq, par=data / "skj-2014/12.par"))
    settings = model.describe()
    assert settings["return_groups"] == (("5", "6"), ("9", "10"), ("13", "14"), ("20", "21"))
    assert (settings["catchability_step"], settings["mixing"]) == (2, 1)
    assert settings["initial_Z"] == "mean"
    assert set(model._study.divisors["lengths"]) == {20}
    assert model.assignments()["effort_sd"].medians[1] == pytest.approx(0.41, abs=0.005)


def test_a_par_file_without_its_headings_says_what_it_cannot_give(data, tmp_path):
    lines = (data / "skj-2014/12.par").read_text().splitlines()
    (tmp_path / "bare.par").write_text("\n".join(line for line in lines if "#" not in line))
    files = tb.read_assessment(data / "skj-2014/skj.frq", par=tmp_path / "bare.par")
    assert not files.run and "no groupings or weights" in " ".join(files.notes)


def test_the_flags_of_another_run_are_refused(data):
    with pytest.raises(tb.InputError, match=r"flags for 23 fisheries, and the \.frq file has 41"):
        tb.read_assessment(data / "skj-2022/skj.frq", par=data / "skj-2014/12.par")


def test_the_yellowfin_is_assembled_whole(data, tmp_path):
    assemble = runpy.run_path(EXAMPLES / "assemble_yellowfin.py")["assemble"]
    assemble(data / "yft-2023", data / "yft-2024-1region", tmp_path)
    model = example("yellowfin-2023", tmp_path / "yft.frq", tmp_path)
    whole, single = model.data, tb.read_assessment(data / "yft-2024-1region/yft_2024_1region.frq")
    regions = pd.read_csv(data / "yft-2023/fisheries.csv")["area"]
    assert whole.fisheries["region"].astype(int).tolist() == regions.tolist()
    assert len(whole.catch) == 6588 + len(pd.read_csv(data / "yft-2023/cpue.csv"))
    assert whole.ages["count"].sum() == len(pd.read_csv(data / "yft-2023/otoliths.csv"))
    for name in ("lengths", "weights"):
        theirs = getattr(single, name).query("fishery != '33'")
        assert getattr(whole, name)["count"].sum() == pytest.approx(theirs["count"].sum())
    assert list(model._study.fisheries.sizes) == ["lengths", "weights"]
