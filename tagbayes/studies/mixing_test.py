"""The likelihood-ratio test for the length of the mixing period (Hampton 2000)."""

from collections.abc import Mapping
from itertools import pairwise

import pandas as pd
from scipy import stats

from tagbayes.results.results import Results
from tagbayes.studies.checkpoints import digest

LEVEL = 0.05
_COLUMNS = ["variant", "against", "mixing", "chi_squared", "df", "p"]


def mixing_tests(fits: Mapping[str, Results]) -> tuple[pd.DataFrame, list[str]]:
    """Test each lengthening of mixing among fits that differ in nothing else.

    Returns
    -------
    table : pandas.DataFrame
        For each ``variant`` ``against`` the next shorter: its ``mixing``, twice the gain in
        log-likelihood, the parameters that it adds, and the P value.
    sentences : list of str
        The choice in each series: the shortest that is not improved by lengthening it.
    """
    series: dict[str, dict[int, str]] = {}
    for name, fit in fits.items():
        if "mixing" in (settings := fit.description["model"]):
            rest = digest([fit.description["kind"], settings | {"mixing": 0}, fit.data.programmes])
            series.setdefault(rest, {}).setdefault(settings["mixing"], name)
    rows, sentences = [], []
    for names in (names for names in series.values() if len(names) > 1):
        enough = []
        for shorter, longer in pairwise(sorted(names)):
            a, b = fits[names[shorter]], fits[names[longer]]
            gain, df = 2 * (b.loglik - a.loglik), b.n_parameters - a.n_parameters
            p = float(stats.chi2.sf(gain, df))
            rows.append((names[longer], names[shorter], longer, gain, df, p))
            enough += [shorter] * (p > LEVEL)
        sentences.append(
            f"Likelihood-ratio tests choose mixing = {enough[0]} ({names[enough[0]]!r})."
            if enough
            else f"By likelihood-ratio tests, every longer mixing period up to {max(names)} fits "
            "better. The test takes fish to be independent, so for schooling fish it always may."
        )
    return pd.DataFrame(rows, columns=_COLUMNS), sentences
