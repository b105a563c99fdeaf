"""What the checks say of a fit, and which of several forms of a model they reject."""

import re
from collections.abc import Mapping, Sequence

from tagbayes.results.results import Results


def misfit_of(fit: Results) -> list[str] | None:
    """Return a fit's patterns of misfit, or None if it cannot be checked.

    Only some kinds of fit hold them. The others are checked now.
    """
    if fit.description["misfit"] or fit.description["checked"]:
        return list(fit.description["misfit"])
    try:
        return fit.checks().misfit
    except Exception:  # as when a saved fit's model can no longer be built; callers say so
        return None


def rejected_forms(misfit: Mapping[str, Sequence[str]]) -> list[str]:
    """Name the forms that are to have no weight, given each one's misfit, the base case's first.

    If any form fits, they are all that do not. If none does, a fault that a form shares with the
    base case says nothing against it, so they are those that also fail some other check.
    """
    if not all(misfit.values()):
        return [name for name, findings in misfit.items() if findings]
    failed = {name: set(map(_check, findings)) for name, findings in misfit.items()}
    shared = next(iter(failed.values()), set())
    worse = [name for name, own in failed.items() if own - shared]
    # The base case alone is no better an answer for having lost its rivals.
    return worse if len(misfit) - len(worse) > 1 else []


def _check(finding: str) -> str:
    """Name the check behind a finding by its opening words, such as "By fleet"."""
    return re.split(r"[,:]|(?<=vary) ", finding, maxsplit=1)[0]
