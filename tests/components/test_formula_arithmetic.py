"""Arithmetic inside a formula's functions, against Python's own."""

import math
import random

import numpy as np
import pandas as pd
import pytest

import tagbayes as tb
from tagbayes.components.rates.formula import parse_formula

VALUES = {"a": 1.7, "b": 0.6, "c": 2.0, "sst": 30.0}


def atom_of(text):
    formula = parse_formula(text)
    return (formula.atoms or formula.offsets)[0]


@pytest.mark.parametrize(
    ("text", "value", "label"),
    [
        ("exp(-(sst - 28)**2)", math.exp(-4), "exp(-(sst - 28) ** 2)"),
        ("exp(-((sst - 28)**2))", math.exp(-4), "exp(-(sst - 28) ** 2)"),
        ("exp(-(sst - 28)^2)", math.exp(-4), "exp(-(sst - 28) ** 2)"),
        ("offset(-sst**2)", -900, "-sst ** 2"),
        ("offset((-sst)**2)", 900, "(-sst) ** 2"),
        ("I(c**3**c)", 512, "I(c ** 3 ** c)"),
        ("I((c**3)**c)", 64, "I((c ** 3) ** c)"),
        ("I(c**-c**2)", 1 / 16, "I(c ** -c ** 2)"),
        ("I(sst / (c * 5))", 3, "I(sst / (c * 5))"),
        ("I(1e-3 * sst)", 0.03, "I(0.001 * sst)"),
        ("I((sst > 1) + (sst > 2))", 2, "I((sst > 1) + (sst > 2))"),
        ("I(26 < sst < 29)", 0, "I((26 < sst) * (sst < 29))"),
    ],
)
def test_value_and_label(text, value, label):
    atom = atom_of(text)
    assert atom.evaluate(lambda name: np.full(2, VALUES[name])) == pytest.approx([value] * 2)
    assert atom.text == label


def expression(rng, depth):
    if not depth:
        return rng.choice(["a", "b", "c", "2", "0.5", "3."])
    left, right = (expression(rng, rng.randrange(depth)) for _ in range(2))
    sign = rng.choice(["+", "-", "*", "/", "**", "**", "<", ">=", "==", "!="])
    return rng.choice(["{}", "{}", "({})", "-{}", "-({})", "+{}"]).format(f"{left} {sign} {right}")


def test_random_expressions_and_their_labels_mean_what_they_do_in_python():
    rng, checked = random.Random(0), 0
    for text in (expression(rng, 4) for _ in range(600)):
        atom = atom_of(f"offset({text})")
        try:
            expected, labelled = (eval(each, dict(VALUES)) for each in (text, atom.text))
        except (ArithmeticError, TypeError):
            continue
        found = atom.evaluate(lambda name: np.float64(VALUES[name]))
        if isinstance(expected, complex):
            continue
        assert found == pytest.approx(float(expected)), text
        assert labelled == expected, text
        checked += 1
    assert checked > 500


def test_terms_that_differ_only_in_brackets_or_nesting_are_all_kept():
    assert len(parse_formula("I((a + b) * c) + I(a + b * c)").terms) == 2
    assert len(parse_formula("offset(log(a)) + offset(b)").offsets) == 2


@pytest.mark.parametrize("text", ["I(a % 2)", "I(a // 2)", "I(a:b)", "sex[F]", "I(a[b])"])
def test_other_operators_are_refused(text):
    with pytest.raises(tb.InputError, match="not a formula that can be read"):
        parse_formula(text)


def test_fit_recovers_fishing_that_peaks_at_one_temperature():
    years, warmth = range(2001, 2007), np.array([17.0, 18.5, 19.2, 18.0, 16.8, 17.6])
    F, rows = 0.5 * np.exp(-((warmth - 18) ** 2) / 2), []
    for k, year in enumerate(years):
        Z = F[k:] + 0.25
        caught = 1e6 * np.exp(Z - Z.cumsum()) * F[k:] / Z * -np.expm1(-Z)
        back = dict(zip(years[k:], caught.round(), strict=True))
        rows.append({"release_year": year, "released": 1e6} | back)
    model = tb.Attrition(
        pd.DataFrame(rows),
        mixing=0,
        likelihood="multinomial",
        F="offset(-(warmth - 18)**2 / 2)",
        covariates=pd.DataFrame({"year": years, "warmth": warmth}),
        priors={"reporting": 1},
    )
    found = model.fit("mle", progress=False).estimates().groupby("parameter")["estimate"]
    assert found.get_group("M").item() == pytest.approx(0.25, rel=1e-3)
    assert found.get_group("F").to_numpy() == pytest.approx(F, rel=1e-3)

    twins = model.replace(F="I(warmth + 2) + I(warmth ** 2)").build().named_vars
    assert {"F_slope_I_warmth_2", "F_slope_I_warmth_2_term2"} <= set(twins)
