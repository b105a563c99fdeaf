"""The conversions that the guides from other programs give."""

import math
import re
from pathlib import Path

import pytest

import tagbayes as tb

DOCS = Path(__file__).parents[1] / "docs"


def test_the_guide_from_stock_synthesis_converts_its_logits(fish):
    page = (DOCS / "from-stock-synthesis.md").read_text(encoding="utf-8")
    for name in ("Initial tag loss", "Chronic tag loss", "Reporting by fleet"):
        assert f"| {name}, a logit |" in page
    (block,) = re.findall(r"```python\n(.*?)```", page, re.S)
    exec(block, made := {})
    used = tb.Attrition(tb.read_tags(fish), priors=made["priors"]).assignments()
    lines = re.findall(r'"(\w+)": expit\((.+?)\),  # ([\d.]+)', block)
    assert len(lines) == 3
    for name, logit, said in lines:
        odds = math.exp(float(logit))
        assert used[name].medians == pytest.approx(odds / (1 + odds))
        assert float(said) == pytest.approx(odds / (1 + odds), rel=0.001)
