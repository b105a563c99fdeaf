"""Labels in scripts that Matplotlib's own font lacks."""

import re
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
import pytest
from matplotlib import font_manager

import tagbayes as tb
from tagbayes.reporting import labels
from tagbayes.reporting.style import finish, one_panel, text

CASE = Path(__file__).parents[1] / "cases/japanese-labels-in-figures/tags.csv"


@pytest.fixture(autouse=True)
def usual_font():
    with plt.rc_context({"font.family": ["DejaVu Sans"]}):
        yield
    plt.close("all")


def test_every_figure_of_a_report_has_a_key(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(labels, "FALLBACK_FAMILIES", ["Not installed"])
    fish = pd.read_csv(CASE, dtype=str)
    fish["fleet"] = pd.Series(["อวนล้อม", "연승"] * len(fish)).where(fish["recapture_date"].notna())
    settings = {"M": "programme", "F": "fleet", "priors": {"reporting": 0.6}}
    fit = tb.Attrition(tb.read_tags(fish), **settings).fit("mle", progress=False)
    fit.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    key = {word: number for number, word in re.findall(r"\[(\d+)\] is ([^;.]+)", page)}
    assert set(key) == {"春の放流", "秋の放流", "อวนล้อม", "연승"} and len(set(key.values())) == 4
    for name in ("mortality", "fishing_mortality", "returns", "residuals"):
        with warnings.catch_warnings(record=True, action="always") as caught:
            getattr(fit.plot, name)()
            plt.gcf().canvas.draw()
        assert not [each for each in caught if "missing from" in str(each.message)]
    with pytest.warns(tb.TagBayesWarning, match=r"放流, so figures show it as \[\d+\]"):
        figure = fit.plot.mortality().figure
    assert f"[{key['春の放流']}] is 春の放流" in labels.key_to(figure)
    assert "findfont" not in caplog.text


def test_another_installed_font_is_used_first():
    label = "Baía \u210a"  # Matplotlib ships this letter, but not in DejaVu Sans
    with warnings.catch_warnings(action="error"):
        ax = finish(one_panel(None), label)
        ax.figure.canvas.draw()
    assert ax.get_title("left") == text(label) == label


def test_a_font_that_the_user_names_is_used(monkeypatch):
    monkeypatch.setattr(labels, "FALLBACK_FAMILIES", [])
    with warnings.catch_warnings(action="ignore"):
        assert re.fullmatch(r"\[\d+\]", text("\u210a"))
    plt.rcParams["font.family"] = ["DejaVu Sans", "STIXGeneral"]
    assert text("\u210a") == "\u210a"


def test_japanese_is_drawn_where_a_usual_font_is_installed(caplog):
    if "Noto Sans CJK JP" not in font_manager.get_font_names():
        pytest.skip("needs the font Noto Sans CJK JP")
    with warnings.catch_warnings(action="error"):
        ax = finish(one_panel(None), "春の放流")
        ax.figure.canvas.draw()
    assert ax.get_title("left") == "春の放流" and not caplog.text
