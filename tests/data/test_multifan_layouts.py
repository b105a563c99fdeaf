"""Layouts that MULTIFAN-CL allows and the tropical tuna assessments do not use."""

import numpy as np
import pandas as pd
import pytest
from conftest import run

import tagbayes as tb
from tagbayes.data.assessment.read import read_biology

# The skipjack assessment of 2022: five nodes, and the M a quarter that its report gives.
NODES = [-0.70911, -1.12685, -0.86760, -0.84013, -1.24469]
REPORTED = {0: 0.4921, 2: 0.4021, 5: 0.3272, 10: 0.4652, 15: 0.288}


def write(folder, *, months=(7,), head="0 1 0", flags="1 1", moves=1, aged="", **rows):
    """Write two regions with 16 age classes; `head` is age data, recruitments and their month."""
    records = [f"{y} {m} 1 1 50 9 -1 3 4 5 {aged}" for y in (2001, 2002) for m in months]
    zeros = "0 " * 16
    age_pars = [" ".join(map(str, rows.get(f"row{k}", []))) + " " + zeros for k in range(1, 11)]
    frq = [f"2 1 1 0 2001 0 {head} 6", "1 1  1  1  1 0 0 0 0", flags, moves, "1 " * moves]
    frq += [f"{len(records)} 3 20 30 1 0 0 0 0 {len(aged.split())} -1", *records]
    ini = ["1001 16", "1 " * 16, 0.3, "1 " * moves, "0.1 0.2 " * moves]
    ini += [" ".join(row.split()[:16]) for row in age_pars]
    ini += ["0.5 0.5", "20 1 99  80 1 99  0.2 0 1", "1e-5 3  0.8  5 1 9  0 -1 1  0"]
    for suffix, lines in (("frq", frq), ("ini", ini)):
        (folder / f"a.{suffix}").write_text("\n".join(map(str, lines)))
    return folder / "a.frq"


def write_par(path, age, parest, ages=16):
    lines = [[parest.get(k, 0) for k in range(1, 401)], [ages]]
    lines += [[age.get(k, 0) for k in range(1, 201)]]
    path.write_text("\n# a heading\n".join(" ".join(map(str, line)) for line in lines))


def M_of(read):
    return read.biology.M * np.exp(read.biology.M_shape)


@pytest.mark.parametrize(("months", "step"), [((2, 5, 8, 11), "quarter"), (range(1, 13), "month")])
def test_yearly_recruitment_with_shorter_records(tmp_path, months, step):
    read = tb.read_assessment(write(tmp_path, months=months, moves=4))
    assert read.biology.movement == ((0.4, 0.8),)  # four times a year
    assert (read.biology.step, read.biology.record_step, read.biology.K) == ("year", step, 0.2)
    assert read.catch["period"].tolist() == [*range(1, len(months) + 1)] * 2
    read.to_csv(tmp_path / "tables")
    pd.testing.assert_frame_equal(tb.read_assessment(tmp_path / "tables").catch, read.catch)
    with pytest.raises(tb.InputError, match=f"records by {step} and age classes a year wide"):
        tb.Integrated(read)


def test_an_export_needs_only_the_biology(tmp_path):
    assert read_biology(write(tmp_path, months=(3, 3)))[0].LA == 80


def test_no_movement_and_a_region_without_recruits(tmp_path):
    still = tb.read_assessment(write(tmp_path, moves=0))
    assert not still.biology.links and still.biology.recruitment_shares == (0.5, 0.5)
    assert tb.Integrated(still).check()
    with pytest.raises(tb.InputError, match="some region has no recruits"):
        tb.Integrated(tb.read_assessment(write(tmp_path, flags="1 0")))


def test_years_begin_with_recruitment(tmp_path):
    read = tb.read_assessment(write(tmp_path, head="0 1 7", months=(6,)))
    assert read.catch["year"].tolist() == [2000, 2001]
    assert tb.read_assessment(write(tmp_path, head="0 1 7")).catch["year"].tolist() == [2001, 2002]


@pytest.mark.parametrize(("layout", "measured"), [({"head": "1 1 0"}, 0), ({"aged": "7 8"}, 24)])
def test_age_frequencies_are_not_lengths(tmp_path, layout, measured):
    read = tb.read_assessment(write(tmp_path, **layout))
    assert read.lengths["count"].sum() == measured
    assert "2 samples of age frequencies" in read.warnings[0]


def test_spline_nodes_give_the_assessment_its_M(tmp_path):
    read = tb.read_assessment(write(tmp_path, row5=NODES))
    assert M_of(read)[list(REPORTED)] == pytest.approx(list(REPORTED.values()), abs=1e-4)
    assert "guessed, from its 5 values, to be spline nodes" in read.warnings[0]
    assert "spline nodes" in run("check", tmp_path / "a.frq")


def test_the_user_or_a_par_file_settles_row_5(tmp_path):
    frq = write(tmp_path, row5=[-1, -2])
    assert "Lorenzen" in (guess := tb.read_assessment(frq)).notes[0] and not guess.warnings
    assert M_of(guess)[0] == pytest.approx(np.exp(-1) * 16)
    write_par(tmp_path / "9.par", {109: 0}, {})
    write_par(tmp_path / "10.par", {109: 2}, {121: 2})
    assert M_of(tb.read_assessment(frq))[[0, -1]] == pytest.approx(np.exp([-1, -2]))
    assert M_of(tb.read_assessment(frq, par=tmp_path / "9.par")) == pytest.approx(0.3)
    assert M_of(tb.read_assessment(frq, age_flags={109: 3})) == pytest.approx(M_of(guess))
    (tmp_path / "a.toml").write_text('[data]\nfile = "a.frq"\npar = "9.par"')
    assert "109 = 0 in 9.par" in run("check", tmp_path / "a.toml")
    assert "Lorenzen" in run("check", frq, "--set", "age_flags.109=3")
    write_par(tmp_path / "9.par", {}, {}, ages=20)
    with pytest.raises(tb.InputError, match="20 age classes are not the 16"):
        tb.read_assessment(frq, par=tmp_path / "9.par")


def test_the_other_forms_of_M(tmp_path):
    logs = np.linspace(-0.5, -2, 16)
    assert M_of(tb.read_assessment(write(tmp_path, row5=logs))) == pytest.approx(np.exp(logs))
    # With no skew, a double normal halves from its middle to each end, and sums to its level.
    M = M_of(tb.read_assessment(write(tmp_path, row5=[0, 0, 0, 1.5])))
    assert (M.sum(), M[0] / M[7]) == pytest.approx((np.exp(1.5), 2 ** (1 / 15**2 - 1)))
    # The program centres row 2.
    assert M_of(tb.read_assessment(write(tmp_path, row2=[0.4] * 16))) == pytest.approx(0.3)


def test_a_lorenzen_curve_has_the_offsets_of_growth(tmp_path):
    frq = write(tmp_path, row3=[3, -2, 1], row5=[-1, -1])
    plain, three, guessed = (
        80 / np.e / M_of(tb.read_assessment(frq, parest_flags=flags))
        for flags in ({173: 0}, {173: 3}, None)
    )
    assert (three - plain)[:5] == pytest.approx([0, 3, -2, 0, 0])
    assert (guessed - plain)[:5] == pytest.approx([0, 3, -2, 1, 0])


@pytest.mark.parametrize(("width", "length", "head"), [(2.5, 43, "40 3 2.5"), (None, 43, "43 4 1")])
def test_a_tag_file_has_whole_lengths_and_returns(tmp_path, width, length, head):
    fish = {"release_date": "2001-Q1", "release_length": [43, 43, 43, 43, 46]}
    fish |= {"recapture_date": ["2001-Q2", "2001-Q3", "2001-Q4", "", ""]}
    tags = tb.read_tags(pd.DataFrame(fish | {"count": [1.5, 1.5, 0.2, 50, 50]}))
    with pytest.warns(tb.TagBayesWarning) as caught:
        tags.to_tag(tmp_path / "a.tag", length_bin=width)
    assert "3.2 are rounded to 3" in str(caught[-1].message)
    lines = [n for n in (tmp_path / "a.tag").read_text().splitlines() if not n.startswith("#")]
    assert lines[0] == f"1 {head}"
    assert lines[4:] == [f"{length} 1 2001 5 2", f"{length} 1 2001 8 1"]
    assert tb.read_tags(tmp_path / "a.tag").n_released == pytest.approx(103.2)
