"""An integrated model's data, settings and priors, checked against one another."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from tagbayes.components.growth.choice import curve_class
from tagbayes.components.growth.classes import Classes
from tagbayes.components.growth.curve import GrowthCurve
from tagbayes.components.growth.curves import VonBertalanffy
from tagbayes.components.priors.by_level import Levels
from tagbayes.components.priors.prior_set import PriorSet
from tagbayes.components.rates.average import plan_average, time_in_classes
from tagbayes.data.assessment.assessment import Assessment
from tagbayes.errors import InputError
from tagbayes.models.integrated.fisheries import Fisheries
from tagbayes.models.integrated.indices import index_variances
from tagbayes.models.integrated.settings import USUAL_DIVISOR, USUAL_NODES, IntegratedSettings
from tagbayes.models.integrated.tagging import Tagging
from tagbayes.models.tag_priors import assign_losses

SPREAD = ("length_sd", "length_sd_trend")


class IntegratedStudy:
    """Everything about an integrated model, short of its PyMC graph.

    Attributes
    ----------
    ages : Classes
        The age classes, in years since recruitment.
    M_from : pandas.DataFrame or None
        Estimates of M from elsewhere, in order of size or age.
    index_variance : pair of ndarray, (record,)
        The multiple of ``index_sd`` squared in each index's variance, and what is added to that.
    nodes : list
        The nodes of each selectivity curve: the most that any of its fisheries is given.
    unselected : ndarray of int, (curve,)
        How many of the youngest ages it does not take: the most that any of its fisheries is given.
    divisors : dict of ndarray, (fishery,)
        For lengths and any weights, how many times fewer the robust likelihood's samples count.
    """

    def __init__(
        self, data: Assessment, s: IntegratedSettings, priors: PriorSet, M_from: pd.DataFrame | None
    ) -> None:
        self.data, self.biology, self.priors, self.M_from = data, data.biology, priors, M_from
        self.fisheries = fisheries = Fisheries(data, s)
        self._kind = curve_class(s.growth_curve, priors)
        self.settings = s = self._completed(s)
        self.ages = Classes("age", tuple(np.arange(1, self.biology.ages) / fisheries.periods))
        named = priors.own | priors.published
        self.tagging = Tagging(fisheries, s, named) if data.tags else None
        programmes = self.tagging.tags.programmes if self.tagging else []
        labels = {"programme": programmes, "fleet": fisheries.names, "age": self.ages.labels}
        self.levels = Levels(labels, {name: name for name in programmes})
        self.warnings: list[str] = []
        self.index_variance = index_variances(fisheries, s.index_cv)
        self.nodes = self._nodes(s.selectivity_nodes)
        self.unselected = self._unselected(s.unselected_ages)
        self.divisors = {
            name: fisheries.by_fishery(f"{each.measure}_divisor", divisor, USUAL_DIVISOR)
            for name, each in fisheries.sizes.items()
            for given in [s.divisor(each.measure)]
            for divisor in [{} if given == "francis" else given]
        }
        self.assignments = {name: priors.assign(name, self.levels) for name in self._prior_names()}
        if self.tagging:
            losses, self.warnings = assign_losses(self.tagging.tags, priors, self.levels)
            self.assignments |= {given.name: given for given in losses}
        allowed = dict.fromkeys([*self.growth_names, "shedding_rate"], ()) | {"M": ("age",)}
        for name, given in self.assignments.items():
            if set(given.dims) - set(allowed.get(name, given.dims)):
                raise InputError(f"priors.{name} cannot differ by {given.dims[0]} here. Give one.")
        self.average = None
        if M_from is None:
            self.average = plan_average(priors, self.ages, [self.assignments["M"]], self.curve)
            self.assignments |= {"M_average": self.average.prior} if self.average else {}
        elif named & {"M_average"} or "M" in priors.own:
            raise InputError("M_from and priors.M both give M. Keep one of them.")

    @property
    def growth_names(self) -> tuple[str, ...]:
        """The parameters of mean length at age."""
        return ("L1", *(("LA", "K") if self._kind is VonBertalanffy else self._kind.parameters))

    def growth(self, value: Callable[[str], Any]) -> GrowthCurve:
        """Return the curve, with no t0, given a function from a parameter's name to its value."""
        if self._kind is VonBertalanffy:
            L1, LA, K = map(value, self.growth_names)
            return VonBertalanffy.through(L1, LA, K, self.biology.ages, self.fisheries.periods)
        return self._kind(**{name: value(name) for name in self._kind.parameters})

    @property
    def curve(self) -> GrowthCurve:
        """Growth at its prior medians, with ages from recruitment and L1 at mid-period."""
        medians = {name: float(self.assignments[name].medians) for name in self.growth_names}
        L1, last = medians["L1"], "LA" if "LA" in medians else "Linf"
        if medians[last] <= L1:
            raise InputError(
                f"priors: L1 ({L1:g} cm) is not below {last} ({medians[last]:g} cm). Check them."
            )
        return self.growth(medians.__getitem__).dated(L1, 0.5 / self.fisheries.periods)

    def M_from_weights(self) -> np.ndarray:
        """Return each age's shares (age, row) of its time in the classes of `M_from`."""
        assert self.M_from is not None
        rows = self.M_from
        edges = (rows["high"].to_numpy()[:-1] + rows["low"].to_numpy()[1:]) / 2
        classes, low = Classes(rows["dimension"].iloc[0], tuple(edges)), self.ages.lower
        return time_in_classes(classes, self.curve, "age", low, low + 1 / self.fisheries.periods)

    def _nodes(self, given: Any) -> list[Any]:
        f = self.fisheries
        nodes = pd.Series(f.by_fishery("selectivity_nodes", given, 0)).groupby(f.table["curve"])
        return [most or USUAL_NODES for most in nodes.max()]

    def _unselected(self, given: Any) -> np.ndarray:
        f = self.fisheries
        ages, most = f.by_fishery("unselected_ages", given, 0), self.biology.ages - 3
        if ages.any() and (self.nodes[0] == "age" or ages.max() > most):
            raise InputError(
                f"unselected_ages: give no more than {most}, and a number of selectivity_nodes."
            )
        return pd.Series(ages).groupby(f.table["curve"]).max().to_numpy()

    def _completed(self, s: IntegratedSettings) -> IntegratedSettings:
        biology, years = self.biology, list(map(int, self.fisheries.years))
        seasons = len(biology.movement) > 1
        recent = s.recent or (max(years[-1] - 2, years[0]), years[-1])
        if not years[0] <= recent[0] <= recent[1] <= years[-1]:
            raise InputError(
                f"recent = {list(recent)}: give two years from {years[0]} to {years[-1]}."
            )
        if s.free_ages > biology.ages - 2:
            raise InputError(f"free_ages = {s.free_ages}: give no more than {biology.ages - 2}.")
        for name, form, nodes in (
            ("M", s.M, s.M_nodes),
            ("initial_Z", s.initial_Z, s.initial_Z_nodes),
        ):
            if form == "spline" and nodes > biology.ages:
                raise InputError(
                    f"{name}_nodes = {nodes}: give no more than the {biology.ages} ages."
                )
        if s.lengths != "robust" and "francis" in (s.length_divisor, s.weight_divisor):
            raise InputError(
                'The Dirichlet-multinomial estimates its own weights. Remove "francis", or set '
                'lengths = "robust".'
            )
        if s.fix_M and self.M_from is None:
            raise InputError("fix_M needs M_from. To fix M at numbers, give them as the prior M.")
        if (rows := self.M_from) is not None:
            if rows["dimension"].nunique() > 1 or (np.diff(rows["low"]) <= 0).any():
                raise InputError(
                    "M_from: give one row for each size, or each age, in rising order."
                )
            if not (rows["M"].all() and (s.fix_M or rows["sd"].all())):
                raise InputError("M_from: give each M a value and an sd above 0, or set fix_M.")
        movement = s.movement or ("season" if seasons else "age")
        if s.returns_by == "age" and s.release_classes:
            raise InputError('returns_by = "age" keeps each release whole. Remove release_classes.')
        found = {"movement": movement, "recent": recent, "growth_curve": self._kind.name}
        return s.model_copy(update=found)

    def _prior_names(self) -> list[str]:
        s, table = self.settings, self.fisheries.table
        spatial, by_age = bool(self.biology.links), "age" in str(s.movement)
        own_M, estimated = self.M_from is None, s.lengths == "dirichlet-multinomial"
        one_level = own_M and not self.priors.dimensions("M", self.levels)
        wanted = {
            "M": own_M,
            "M_age_sd": one_level and s.M in ("age", "spline"),
            "M_exponent": one_level and s.M == "lorenzen",
            **dict.fromkeys([*self.growth_names, *SPREAD], True),
            "initial_survival_sd": s.initial_Z == "spline",
            "young_growth_sd": s.free_ages > 1,
            **dict.fromkeys(["recruitment_sd", "steepness", "stock_recruitment_sd"], True),
            "regional_recruitment_sd": len(self.biology.regions) > 1,
            "movement_rate": spatial,
            "movement_slope": spatial and by_age,
            **dict.fromkeys(["selectivity_sd", "catch_sd"], True),
            "effort_sd": (table["used"] & ~table["index"]).any(),
            "catchability_walk_sd": table["walks"].any(),
            "catchability_season_sd": table["seasonal"].any(),
            "catchability_trend_sd": table["trends"].any(),
            "index_sd": table["index"].any(),
            "length_precision": estimated and not s.nominal_size,
            **dict.fromkeys(["size_concentration", "size_power"], estimated and s.nominal_size),
            "reporting": self.tagging and self.tagging.rates is None,
            "overdispersion": self.tagging,
        }
        return [name for name, used in wanted.items() if used]
