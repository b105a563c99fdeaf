"""A cohort analysis as a PyMC model."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from tagbayes.components.cohort_analysis import expansion, numbers_at_large
from tagbayes.components.interventions import guarding
from tagbayes.components.observations import draw_normal, log_normal
from tagbayes.components.priors.variables import Variables
from tagbayes.components.tag_loss import reporting_rates, retention_terms
from tagbayes.errors import InputError
from tagbayes.inference.problem import Layout, Problem
from tagbayes.models.cohort.auxiliary import auxiliary_cells, observe_auxiliary
from tagbayes.models.cohort.fishing import LuckOfReturns, later_returns
from tagbayes.models.cohort.last_window import LastWindows
from tagbayes.models.cohort.mortality import Mortality
from tagbayes.models.cohort.sampling import draw_student, log_student, sampling_variance
from tagbayes.models.cohort.study import CohortStudy
from tagbayes.models.tag_priors import INITIAL_LOSSES

# A warning is given if this many returns stand for over this share of the predicted releases.
_HEAVIEST, _MOST_SHARE = 10, 0.2
_RESULTS = ("F", "M_by_size", "M_shared")


class _WorkedBack(NamedTuple):
    """What the returns stand for.

    Each set of like returns has a `cohort`, a `year` and a `count`, and as its `weight` the tagged
    fish just after release that one stands for. The rest are over (cohort, period): `removed` and
    `squares`, `numbers` and `windows` as in `sampling_variance`, and the fish-years `lived`.
    """

    cohort: Any
    year: Any
    count: Any
    weight: Any
    removed: Any
    squares: Any
    numbers: Any
    lived: Any
    windows: tuple[Any, Any] | None = None


class CohortGraph:
    """Builds the PyMC model, and keeps hold of its inner quantities.

    `given` is an M to use in place of its own.

    Attributes
    ----------
    reporting : variable, (cohort, fleet)
    kept : variable, (cohort,)
        The share of fish that are alive and tagged just after release.
    """

    def __init__(self, study: CohortStudy, variables: Variables, given: Any = None) -> None:
        self.study, self.variables, c = study, variables, study.cohorts
        coords = {**study.levels.labels, "cohort": list(c.table["name"]), "release_year": c.years}
        if study.sizes:
            coords["size"] = study.sizes.labels
        with variables.model as self.model:
            self.model.add_coords(coords)
            self.M = Mortality(study, self.variables, given)
            pooled = [] if variables.flat else study.pooled_reporting
            self.reporting = study.by_cohort(*reporting_rates(self.variables, study.levels, pooled))
            shed, killed = map(self._of_cohorts, INITIAL_LOSSES)
            self._retention = retention_terms(shed, killed, c.table["tags"].to_numpy())
            self._shedding = self._of_cohorts("shedding_rate")[:, None]
            self.kept = self._retention.sum(axis=1)
            self._behind_F: dict[str, Any] = {}
            if c.returns.any():
                self._work_back()
            if "M" in variables.taken and study.settings.sexes:
                raise InputError(
                    "M differs by sex here, so it cannot be taken from another part. Name this "
                    "part first, or set sexes = false."
                )
            if given is None:
                observe_auxiliary(study, self.M)

    def hazard(self, periods: int) -> Any:
        """Return M plus tag loss, over each of the first periods (cohort, period)."""
        spans = self.study.cohorts.spans[:, :periods]
        hazard = self.M.hazard(periods) + self._shedding * spans
        if (self.study.cohorts.table["tags"] == 1).all():
            return hazard
        # A double-tagged fish is lost more slowly at first, while it has a tag to spare.
        times = np.hstack([np.zeros((len(spans), 1)), spans.cumsum(axis=1)])
        one, two = self._retention[:, :1], self._retention[:, 1:]
        spare = pt.log(one + two * pt.exp(-self._shedding * times))
        return hazard + spare[:, :-1] - spare[:, 1:]

    def _of_cohorts(self, name: str) -> Any:
        dims = self.variables.assignments[name].dims
        return self.study.by_cohort(self.variables.quantity(name), dims)[:, 0]

    def _from_returns(self, returns: Any, hazard: Any, terminal: Any) -> _WorkedBack:
        """Work back from some returns, whose last in each cohort are a `terminal` share of it."""
        c, periods = self.study.cohorts, self.study.cohorts.periods
        # Only the cells that have returns enter, which is a small share of them.
        cohort, year, period, fleet = cells = np.nonzero(returns)
        reporting = self.reporting.ravel()[cohort * returns.shape[3] + fleet]
        exploitation = pt.where(c.last[cohort, year, period], terminal, 1.0)
        weight = expansion(hazard).ravel()[cohort * periods + period] / reporting / exploitation

        catch = returns[:, :, :periods] / self.reporting[:, None, None]
        share = pt.where(c.last[:, :, :periods], terminal, 1)
        removed = (catch.sum(axis=3) / share).sum(axis=1)
        squares = ((catch / self.reporting[:, None, None]).sum(axis=3) / share**2).sum(axis=1)
        numbers = numbers_at_large(removed, hazard)
        lived = (numbers * pt.exp(-hazard / 2) - catch.sum(axis=(1, 3)) / 2) * c.spans[:, :periods]
        return _WorkedBack(cohort, year, returns[cells], weight, removed, squares, numbers, lived)

    def _from_windows(self, hazard: Any) -> _WorkedBack:
        """Work back from the fish that were alive at the start of each release's last window."""
        c, periods = self.study.cohorts, self.study.cohorts.periods
        w = LastWindows.of(c)
        early = self._from_returns(w.earlier, hazard, 1.0)
        F = self.variables.quantity("terminal_F")
        caught, lived, released = w.follow(self.hazard(c.spans.shape[1]), F)
        each = 1 / (self.reporting[w.cohort] * caught[:, None])
        alive, place = (w.returns * each).sum(axis=1), w.cohort * periods + w.start

        def at_start(values: Any) -> Any:
            return pt.zeros(len(c.table) * periods)[place].inc(values).reshape((-1, periods))

        # Those fish leave the recursion as if they were all caught in the window's first period.
        entering, half = at_start(alive), pt.exp(-hazard / 2)
        numbers = pt.maximum(numbers_at_large(entering * half, hazard) - entering, 0)
        of_cohort = (w.cohort == np.arange(len(c.table))[:, None]).astype(float)
        before = numbers * half * c.spans[:, :periods]
        waiting = of_cohort @ (w.share[:, None] * (np.arange(periods) < w.start[:, None]))
        # The fish caught that a return stands for, on average over a programme and tag type.
        group = c.table.groupby(["programme", "tag_type"]).ngroup().to_numpy()[w.cohort]
        of_group = (group == np.arange(group.max() + 1)[:, None]).astype(float)
        catch, squares = (
            of_group @ (w.returns / self.reporting[w.cohort] ** power).sum(axis=1) + 1e-9
            for power in (1, 2)
        )
        window, fleet = np.nonzero(w.returns)
        weight = (each * released[:, None]).ravel()[window * w.returns.shape[1] + fleet]
        return _WorkedBack(
            np.concatenate([early.cohort, w.cohort[window]]),
            np.concatenate([early.year, w.year[window]]),
            np.concatenate([early.count, w.returns[window, fleet]]),
            pt.concatenate([early.weight, weight]) if len(early.count) else weight,
            early.removed,
            early.squares,
            early.numbers + numbers,
            early.lived + before + of_cohort @ (alive[:, None] * lived[:, :periods]),
            (waiting, at_start(w.share * (squares / catch)[group] / caught)),
        )

    def _work_back(self) -> None:
        variables, c = self.variables, self.study.cohorts
        hazard = self.hazard(c.periods)
        if "terminal_F" in variables.assignments:
            back = self._from_windows(hazard)
        else:
            terminal = variables.quantity("terminal_exploitation")
            back = self._from_returns(c.returns, hazard, terminal)
        self._returns, self._weight = back.count, back.weight
        place = back.cohort * len(c.years) + back.year
        tagged = pt.zeros(c.fish.size)[place].inc(back.count * back.weight)
        self.predicted = tagged.reshape(c.fish.shape) / self.kept[:, None]
        self._report_F(back.lived, hazard)
        results = [name for name in _RESULTS if name in variables.reported]
        self.predicted = guarding(self.predicted, results, "M, from which it follows")
        if "cohort_overdispersion" in variables.assignments:
            noise = sampling_variance(
                self.study,
                hazard,
                back.numbers,
                back.removed,
                back.squares,
                self.kept,
                back.windows,
            )
            self._observe(*self._own_variances(noise), log_student, draw_student)
        else:
            self._observe(*self._one_variance(back.cohort), log_normal, draw_normal)

    def _own_variances(self, noise: Any) -> tuple[Any, Any]:
        """Return what `_one_variance` does, given each cohort's sampling variance for a fish."""
        study, variables, fish = self.study, self.variables, self.study.cohorts.fish
        kind, kinds = study.codes()["tag_type"], len(study.levels.labels["tag_type"])
        dims, name = ["tag_type"] * (kinds > 1), "cohort_overdispersion"
        excess = variables.for_each(name, f"{name}_level", kinds)
        if not variables.assignments[name].fixed:
            variables.report(name, excess, dims, "positive")
        variance = (1 + excess[kind]) * noise
        mean = (kind == np.arange(kinds)[:, None]) / np.bincount(kind)[:, None]
        variables.report("release_sd", pt.sqrt(mean @ (variance * self.kept**2)), dims, "positive")
        return variance[:, None] * fish, pt.log(noise) / 2

    def _one_variance(self, cohort_of_return: Any) -> tuple[Any, Any]:
        """Return the variance (cohort, year) of predicted releases, and the log Jacobian."""
        study, variables, fish = self.study, self.variables, self.study.cohorts.fish
        kind, kinds = study.codes()["tag_type"], len(study.levels.labels["tag_type"])
        sd = variables.for_each("release_sd", "release_sd_level", kinds)
        if not variables.assignments["release_sd"].fixed:
            variables.report("release_sd", sd, ["tag_type"] * (kinds > 1), "positive")
        variance = (sd[kind] / self.kept)[:, None] ** 2 * fish
        if study.settings.likelihood == "published":
            log_scale = -pt.log(self.kept) * np.count_nonzero(fish, axis=1)
        else:
            # The predictions are made from the returns, and their noise grows with M. This is the
            # Jacobian, without which least squares would lower M just to quieten them.
            own = self._weight * (self._weight - self.kept[cohort_of_return] + 1e-3)
            # No return can stand for more fish than were released, so that is no excuse for misfit.
            released = np.bincount(kind, fish.sum(axis=1))[kind][cohort_of_return]
            own /= (1 + self._weight / released) ** 2
            per_fish = self._returns / fish.sum(axis=1)[cohort_of_return]
            of_kind = kind[cohort_of_return] == np.arange(kinds)[:, None]
            noise = (of_kind * per_fish / np.bincount(kind)[:, None]) @ own
            log_scale = pt.log(noise)[kind] / 2 - pt.log(self.kept)
        return variance, log_scale

    def _observe(
        self, variance: Any, log_scale: Any, density: Callable[..., Any], random: Callable[..., Any]
    ) -> None:
        fish, published = self.study.cohorts.fish, self.study.settings.likelihood == "published"

        def logp(value: Any, mean: Any, variance: Any, log_scale: Any) -> Any:
            if published:
                each = density(value, mean, variance + (fish == 0))
                return (each * (fish > 0)).sum(axis=-1) + log_scale
            return density(*(v.sum(axis=-1) for v in (value, mean, variance))) + log_scale

        def draw(mean: Any, variance: Any, _: Any, rng: np.random.Generator, size: Any) -> Any:
            return random(rng, mean, variance)

        pm.CustomDist(
            "releases",
            self.predicted,
            variance,
            log_scale,
            logp=logp,
            random=draw,
            signature="(k),(k),()->(k)",
            observed=fish,
            dims=("cohort", "release_year"),
            dtype="float64",
        )

    def _report_F(self, lived: Any, hazard: Any) -> None:
        """Report each class's returns over the fish-years in which a catch would be reported."""
        c, periods = self.study.cohorts, self.study.cohorts.periods
        shares = self.M.ages.shares(periods).reshape((-1, len(self.study.classes or [0])))
        returns = c.returns[:, :, :periods].sum(axis=1)
        by_fleet = returns.reshape(-1, returns.shape[2]).T
        exposure = (self.reporting.T[:, :, None] * lived).reshape(by_fleet.shape) @ shares
        counts = pt.as_tensor(by_fleet @ shares)
        self.variables.report("F", counts / pt.maximum(exposure, 1e-300), self.F_dims, "positive")
        self._behind_F = {
            "returns": counts,
            "exposure": exposure,
            "later": later_returns(returns, self.reporting, hazard, c.spans[:, :periods], shares),
        }

    @property
    def F_dims(self) -> tuple[str, ...]:
        """The dimensions of F."""
        classes = self.study.classes
        return (*["fleet"] * self.study.by_fleet, *([classes.dimension] if classes else []))

    def problem(self, facts: dict[str, Any]) -> Problem:
        """Return the PyMC model, with what is needed to label and review its fit."""
        study, variables = self.study, self.variables
        constants = xr.Dataset(coords={d: list(labels) for d, labels in self.model.coords.items()})
        for classes in filter(None, [study.classes, study.sizes]):
            constants[f"{classes.dimension}_from"] = classes.dimension, classes.lower
            constants[f"{classes.dimension}_to"] = classes.dimension, classes.upper
        if study.classes:
            constants["F_applies"] = (
                study.classes.dimension,
                study.ages.classes_met().astype(np.int8),
            )
        return Problem(
            self.model,
            variables.reported,
            constants,
            facts,
            self._review,
            variables.sources,
            self._cells,
            widen=LuckOfReturns(self.model["F"], self._behind_F),
            rates={"M": "M"},  # F is computed from the data, and has no prior
        )

    def _cells(self) -> dict[str, Layout]:
        c = self.study.cohorts
        cohort, year = np.nonzero(c.fish)
        table = c.table.iloc[cohort]
        ages, age = np.unique(table["age"] * self.study.clock.step.years, return_inverse=True)
        labels = {
            "age at release": pd.Categorical.from_codes(age, [f"{each:.4g}" for each in ages]),
            "tag type": table["tag_type"].to_numpy(),
            "programme": table["programme"].to_numpy(),
            "release year": np.array(c.years)[year],
        }
        labels = {by: v for by, v in labels.items() if len(set(v)) > 1 or by == "age at release"}
        releases = Layout(pd.DataFrame(labels, np.flatnonzero(c.fish)), self.predicted)
        return {"releases": releases} | auxiliary_cells(self.study)

    def _review(self, evaluate: Callable[[Any], Any]) -> list[str]:
        weights = np.repeat(evaluate(self._weight), np.ceil(self._returns - 0.5).astype(int))
        heaviest = np.sort(weights)[::-1][:_HEAVIEST]
        share = heaviest.sum() / weights.sum()
        warning = (
            f"Just {_HEAVIEST} late or seldom-reported returns stand for {share:.0%} of the "
            f"predicted releases, and one for {heaviest[0]:,.0f} fish. M at older ages turns on "
            "their luck, and on its prior."
        )
        return [warning] if share > _MOST_SHARE and len(weights) > 5 * _HEAVIEST else []
