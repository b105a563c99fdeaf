"""A checkpoint's name is the same in every session, and changes with whatever the task reads."""

import os
import subprocess
import sys

import pandas as pd
import pytest

from tagbayes.studies.checkpoints import digest

SCRIPT = """
import functools
import numpy as np
import pandas as pd
import tagbayes as tb
from scipy.special import expit

alive, cages, fit = 123, pd.DataFrame({"n": [150, 20]}, index=[7, 8]), object()
weights = np.array([0.25, 0.75])

def survival(M, years=1.5):
    return np.exp(-M * years) if M < 9 else survival(9)

def make(days):
    def caged(p):
        total = sum(w * alive for w in weights if p.fit in {"a", "b", "c"})
        return expit(survival(p["M"]) * 0.5), total, cages.loc[7], days
    return functools.partial(caged, p=31)

class Slowing(tb.GrowthCurve):
    priors = {"Linf": {"median": 100, "log_sd": 1}, "K": {"median": 0.5, "log_sd": 1}}

    def rate(self, length):
        return self.K * self.left(length)

    def left(self, length):
        return (self.Linf - length) * 1.01

parts = [make(14), Slowing]
"""


@pytest.fixture
def digest_of(monkeypatch):
    monkeypatch.setattr("tagbayes.GrowthCurve.register", classmethod(lambda _: None))

    def of(script):
        exec(script, space := {"__name__": "__main__"})
        return digest(space["parts"])

    return of


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("123", "124"),
        ("[150, 20]", "[150, 21]"),
        ("[7, 8]", "[8, 7]"),
        ("0.75", "0.7"),
        ("years=1.5", "years=2.5"),
        ("-M * years", "-M / years"),
        ("* 0.5)", "* 0.6)"),
        ("make(14)", "make(15)"),
        ("p=31", "p=32"),
        ("1.01", "1.02"),
        ('"median": 100', '"median": 90'),
    ],
)
def test_whatever_a_users_code_reads_changes_the_digest(digest_of, old, new):
    assert digest_of(SCRIPT.replace(old, new)) != digest_of(SCRIPT)


def test_comments_and_other_variables_do_not(digest_of):
    assert digest_of(f"# A comment\nunused = 1\n{SCRIPT}") == digest_of(SCRIPT)


@pytest.mark.slow
def test_another_session_finds_the_same_digest(digest_of):
    program = f"{SCRIPT}\nfrom tagbayes.studies.checkpoints import digest\nprint(digest(parts))"
    other = os.environ | {"PYTHONHASHSEED": "random"}
    done = subprocess.run([sys.executable, "-c", program], env=other, capture_output=True)
    assert done.stdout.decode().strip() == digest_of(SCRIPT), done.stderr


def test_an_object_is_taken_by_its_fingerprint():
    class Part:
        def __init__(self, count):
            self.count, self.idle = count, object()

        def fingerprint(self):
            return {"count": self.count}

    assert digest([Part(1)]) == digest([{"count": 1}]) != digest([Part(2)])
    assert digest(pd.DataFrame({"fingerprint": [1]})) != digest(pd.DataFrame({"fingerprint": [2]}))
