import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from default_models import two_programmes
from typer.testing import CliRunner

import tagbayes as tb
from tagbayes.cli.app import app

os.environ["MPLBACKEND"] = "Agg"
sends_signals = pytest.mark.skipif(os.name == "nt", reason="Windows has no such signals")


@pytest.fixture(autouse=True)
def shortcuts_hold():
    """A fit that falls back on the standard functions is still right, so would pass unnoticed."""
    yield
    said = getattr(sys.modules.get("tagbayes.inference.compiler.fallback"), "_said", [])
    assert not (said and said.pop())


@pytest.fixture(scope="session")
def data():
    """The folder of real data."""
    if not os.environ.get("TAGBAYES_DATA"):
        pytest.skip("needs real data: set TAGBAYES_DATA to their folder (see docs/data.md)")
    return Path(os.environ["TAGBAYES_DATA"]).resolve()


@pytest.fixture(scope="session")
def fish():
    """A small simulated table with every complication, dated to the day."""
    return two_programmes(np.random.default_rng(1), 900)


@pytest.fixture(scope="session")
def small_model(fish):
    priors = {"reporting": {"mean": 0.7, "sd": 0.05}, "Linf": 80, "K": 0.8}
    return tb.Attrition(tb.read_tags(fish), size_classes=[45, 60], horizon=6, priors=priors)


@pytest.fixture(scope="session")
def increments():
    """Simulated fish with Linf 80 +/- 4 cm and K 0.8, measured with an error of 1 cm."""
    rng = np.random.default_rng(1)
    length, years = rng.uniform(30, 65, 600).round(), rng.gamma(2, 0.4, 600)
    grown = (rng.normal(80, 4, 600) - length) * (1 - np.exp(-0.8 * years)) + rng.normal(0, 1, 600)
    columns = {"release_length": length, "recapture_length": length + grown}
    return pd.DataFrame(columns | {"years_at_liberty": years})


@pytest.fixture(scope="session")
def double_tagged():
    """Simulated fish whose tags each fall out at once (10%) or at a rate of 0.3 a year."""
    rng = np.random.default_rng(1)
    years = rng.integers(1, 37, 3000) / 12
    lasts = rng.exponential(1 / 0.3, (2, 3000)) * (rng.random((2, 3000)) > 0.1)
    table = pd.DataFrame({"years_at_liberty": years, "tags_left": (lasts > years).sum(axis=0)})
    return table[table["tags_left"] > 0].reset_index(drop=True)


@pytest.fixture(scope="session")
def seeded():
    """Simulated seeded tags, whose ports differ with an sd of 0.8 on the logit scale."""
    rng = np.random.default_rng(1)
    port, length = rng.integers(12, size=2400), rng.integers(40, 100, 2400)
    species, tag_type = rng.choice(["BET", "SKJ"], 2400), rng.choice(["single", "double"], 2400)
    logit = rng.normal(0, 0.8, 12)[port] - 0.02 * (length - 70) + 0.6 * (tag_type == "double")
    table = {"port": [f"P{k}" for k in port], "species": species, "tag_type": tag_type}
    returned = rng.logistic(size=2400) < logit + 0.4 * (species == "BET")
    return pd.DataFrame(table | {"length": length, "returned": returned.astype(int)})


@pytest.fixture(scope="session")
def seeding_fit(seeded):
    model = tb.Seeding(seeded, reporting="species + tag_type + length + (1 | port)")
    return model.fit(seed=1, progress=False)


def rows(fit, parameter):
    """Return one parameter's estimates."""
    table = fit.estimates()
    return table[table["parameter"] == parameter]


def run(*arguments, status=0):
    """Run a command, and return what it printed on one line."""
    result = CliRunner().invoke(app, [str(a) for a in arguments], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return " ".join((result.stderr if status == 2 else result.stdout).split())
