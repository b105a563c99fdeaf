"""Joint models from an analysis file, with a table for each part."""

import pandas as pd
import pytest
from conftest import run

import tagbayes as tb
from tagbayes.cli.analysis import Analysis
from tagbayes.studies.checkpoints import digest

TWO = """
[data]
file = "tags.csv"

[model]
share = ["M", "growth"]

[priors]
reporting = { mean = 0.6, sd = 0.05 }

[parts.tags]
size_classes = [45]
F = "1"
mixing = 0
horizon = 12

[parts.growth]
kind = "growth"
data.file = "growth.csv"
priors.Linf_sd = 3

[variants.by-size]

[variants.constant]
tags.M = "1"
tags.F = "size"
"""


@pytest.fixture
def folder(tmp_path):
    tb.example("coastal-snapper", tmp_path)
    (tmp_path / "two.toml").write_text(TWO)
    return tmp_path


def test_it_is_the_model_that_python_makes(folder):
    model = tb.Joint(
        tags=tb.Attrition(folder / "tags.csv", size_classes=[45], F="1", mixing=0, horizon=12),
        growth=tb.Growth(folder / "growth.csv", priors={"Linf_sd": 3}),
        share=["M", "growth"],
        priors={"reporting": {"mean": 0.6, "sd": 0.05}},
    )
    analysis = Analysis.read(folder / "two.toml")
    assert digest(analysis.model()) == digest(model)
    assert digest(analysis.model("constant")) == digest(model.replace(tags={"M": "1", "F": "size"}))
    assert {path.name for path in analysis.inputs()} == {"two.toml", "tags.csv", "growth.csv"}
    printed = run("check", folder / "two.toml", "--account", folder / "account.csv")
    assert "growth: Read: 291 fish" in printed and "Linf_sd, by growth, tags" in printed


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('share = ["M", "growth"]', "", "Say what the parts have in common"),
        ('share = ["M", "growth"]', 'share = ["M"]', "tags: priors.Linf: no prior is given"),
        ("[model]", "[model]\nmixing = 1", "Put it in a part's table, such as [parts.tags]"),
        ("[model]", '[model]\nkind = "brownie"', 'has kind = "joint"'),
        ("horizon = 12", "horizn = 12", "[parts.tags]: Unknown key 'horizn'"),
        ('data.file = "growth.csv"', 'data.file = "none.csv"', "[parts.growth.data]"),
        ('[data]\nfile = "tags.csv"', "", "the part 'tags' has no data"),
        ('tags.M = "1"', 'tag.M = "1"', "write tags.tag"),
        ("[parts.growth]", '[parts.again]\nkind = "brownie"\n[parts.growth]', "count them twice"),
    ],
)
def test_a_mistake_is_named_with_its_place(folder, old, new, message):
    (folder / "two.toml").write_text(TWO.replace(old, new))
    assert message in run("check", folder / "two.toml", status=2)


def test_a_variant_s_prior_for_one_part_goes_on_top_of_those_for_all(folder):
    (folder / "two.toml").write_text(TWO + "tags.priors.reporting = 0.3")
    model = Analysis.read(folder / "two.toml").model("constant")
    assert model.assignments()["tags_reporting"].medians == 0.3


def test_no_part_s_data_are_written_over(folder):
    before = (folder / "growth.csv").read_bytes()
    run("check", folder / "two.toml", "--account", folder / "growth.csv", status=2)
    assert "several parts" in run(
        "convert", folder / "two.toml", "--out", folder / "x.csv", status=2
    )
    assert (folder / "growth.csv").read_bytes() == before


@pytest.mark.slow
def test_the_example_recovers_its_truth_and_exports(folder):
    run("fit", folder / "joint.toml", "--out", folder / "joint", "--seed", 1)
    fit = tb.load(folder / "joint/fit.nc")
    truth = {"M[<45]": 0.6, "M[45+]": 0.3, "tags_F": 0.35, "Linf": 70, "K": 0.3, "reporting": 0.6}
    truth = pd.Series(truth | {"initial_shedding": 0.05, "shedding_rate": 0.1})
    assert ((fit.params[truth.index] - truth).abs() < 3 * fit.bse[truth.index]).all()
    assert "could not be" not in (folder / "joint/report.html").read_text(encoding="utf-8")
    assert len(fit.model.fit("laplace", seed=1, progress=False).loo().table) > 300
    assert fit.M_at_age(t0=0, step="year", ages=8)["M"].iloc[-1] == pytest.approx(
        fit.params["M[45+]"], rel=0.01
    )


@pytest.mark.slow
def test_its_variants_are_compared_and_its_parts_varied(folder):
    quick = "--seed", 1, "--method", "laplace", "--workers", 1
    assert "by-size" in run("compare", folder / "two.toml", "--out", folder / "both", *quick)
    (folder / "two.toml").write_text(TWO + "[sensitivity]\ntags.horizon = [8]\nreporting = [0.5]")
    run("sensitivity", folder / "two.toml", "--out", folder / "doubt", *quick)
    scenarios = set(pd.read_csv(folder / "doubt/sensitivity.csv")["scenario"])
    assert scenarios == {"base", "tags.horizon = 8", "reporting = 0.5"}
    assert "could not be" not in (folder / "doubt/report.html").read_text(encoding="utf-8")
