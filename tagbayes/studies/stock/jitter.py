"""Whether an assessment reaches the same mode from other starting values."""

from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import Field

from tagbayes.results.document import Content, figure
from tagbayes.results.results import Results
from tagbayes.settings import Settings
from tagbayes.studies.stock.modes import VALUES, Diagnostic, Refits, require_assessment
from tagbayes.studies.workers import Workers, seed_for

#: Modes whose log densities are this near count as one.
SAME = 0.5
# A mode that is lower by less than this is a rival, if its estimates differ by over that share.
_RIVAL, _DIFFERS = 5.0, 0.1


class JitterSettings(Settings):
    """The settings of `jitter`."""

    starts: Annotated[int, Field(ge=1, le=10_000)] = 10
    size: Annotated[float, Field(gt=0, le=2)] = 0.25

    def check(self, model: Any) -> None:
        """Accept any assessment."""


@dataclass(frozen=True, eq=False, repr=False)
class Jitter(Diagnostic):
    """The result of `jitter`. Its `table` also has each run's ``gain`` in log density."""

    title = "Jittered starts"

    def sections(self) -> list[tuple[str, Content]]:
        """Return the tables of the summary."""
        table = self.table.set_index("run")
        shown = table[list(VALUES)].map(figure)
        shown.insert(0, "gain", table["gain"].map("{:+.2f}".format))
        return [("Each mode, with its gain in log density over the fit's", shown.reset_index())]


def jitter(
    fit: Results, starts: int = 10, size: float = 0.25, *, seed: int | None = None, **where: Any
) -> Jitter:
    """Fit an assessment again from random starting values, through all its phases.

    Parameters
    ----------
    fit : Results
        A fit of `Integrated`.
    starts : int
        The number of refits.
    size : float
        The sd by which each parameter is moved from its usual start, as a share of its prior's.
    seed : int, optional
        By default, the fit's own.
    **where
        ``workers``, ``client``, ``scheduler``, ``checkpoints`` and ``progress``; see `Workers`.

    Returns
    -------
    Jitter
    """
    require_assessment(fit, "jitter")
    s, workers = JitterSettings.read({"starts": starts, "size": size}), Workers.read(where)
    seed = fit.description["options"]["seed"] if seed is None else seed
    runs: dict[str, Any] = {
        f"start {k}": (fit.model, {}, [s.size, seed_for(seed, "jitter", k)])
        for k in range(1, s.starts + 1)
    }
    refits = Refits.run("Fitting from other starts", fit, runs, workers)
    table = refits.table()
    table.insert(3, "gain", table["log_density"] - table["log_density"][0])
    gain, change = table["gain"][1:], (table[list(VALUES)] / table.loc[0, list(VALUES)] - 1)[1:]
    answer = (
        f"Of {s.starts} other starts, {(gain.abs() <= SAME).sum()} reached the fit's mode, "
        f"{(gain > SAME).sum()} a higher one and {(gain < -SAME).sum()} a lower one."
    )
    rivals = (gain > SAME) | ((gain > -_RIVAL) & (change.abs().max(axis=1) > _DIFFERS))
    warnings = []
    if rivals.any():
        best = gain[rivals].idxmax()
        warnings.append(
            f"The fit is not the only mode that matters. That of {table['run'][best]!r} differs by "
            f"{gain[best]:+.1f} in log density, by {change['M'][best]:+.0%} in mean M and by "
            f"{change['scale'][best]:+.0%} in spawning biomass. The fit's intervals leave that "
            "out. Fix growth or share more selectivities, and try again."
        )
    return refits.into(Jitter, fit, answer, warnings, table)
