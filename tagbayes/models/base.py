"""What every model has: `build`, `fit`, `replace` and `simulate`."""

import inspect
import os
import secrets
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import replace
from importlib.metadata import version
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from tagbayes.components.growth.curve import CURVES
from tagbayes.components.priors.names import QUANTITIES, Quantity
from tagbayes.components.priors.prior_set import Assignment
from tagbayes.components.random_returns import NOISE
from tagbayes.data.account import Account
from tagbayes.data.assessment.assessment import Assessment
from tagbayes.data.faults import Fault, refuse
from tagbayes.data.records import Records
from tagbayes.data.tables.table import Table
from tagbayes.data.tags import TagData
from tagbayes.errors import ConvergenceWarning, InputError, TagBayesWarning, unknown
from tagbayes.inference.compiler.garbage import rare_collection
from tagbayes.inference.options import FitOptions, Method, Start
from tagbayes.inference.progress import Reporter, working
from tagbayes.models.fitted_priors import resolve_fits
from tagbayes.models.offers import Offers
from tagbayes.models.registry import register
from tagbayes.version import __version__

if TYPE_CHECKING:
    from tagbayes.components.priors.variables import Variables
    from tagbayes.components.rates.design import RateDesign
    from tagbayes.inference.problem import Problem
    from tagbayes.results.results import Results

type Data = TagData | Records | Assessment

LIBRARIES = ("pymc", "pytensor", "arviz", "nutpie", "numba", "numpy", "scipy", "pandas", "xarray")
# The quantities that models have declared, which a class that is defined again may replace.
_ADDED: set[str] = set()


class AbstractModel(ABC):
    """An immutable description of a model. Making one checks it, and does not import PyMC."""

    #: The name in analysis files and saved fits.
    kind: ClassVar[str]
    #: The arguments that name files, which an analysis file gives relative to itself.
    file_arguments: ClassVar[tuple[str, ...]] = ()
    #: The reader of a model whose data are not just releases and returns.
    read_table: ClassVar[Callable[..., Records | Assessment] | None] = None
    #: The keys of an analysis file's [data] that such a reader takes, and that then select rows.
    reading_keys: ClassVar[tuple[str, ...]] = ("columns", "sheet", "encoding", "decimal")
    selecting_keys: ClassVar[tuple[str, ...]] = (
        "where",
        "programme",
        "region",
        "event",
        "tag_type",
        "species",
    )
    #: Its methods, studies and plots.
    offers: ClassVar[Offers] = Offers()
    #: The quantities that take priors in this model alone.
    quantities: ClassVar[Mapping[str, Quantity]] = {}
    #: The first of its methods.
    default_method: ClassVar[Method]

    data: Data
    _arguments: dict[str, Any]

    def __init_subclass__(cls) -> None:
        cls.default_method = next(iter(cls.offers.methods))
        cls._make_known()

    @classmethod
    def _make_known(cls) -> None:
        if "kind" in vars(cls):
            register(cls)
        for name, quantity in vars(cls).get("quantities", {}).items():
            if name in QUANTITIES and name not in _ADDED:
                raise InputError(f"{name!r} is already a prior. Use it, or choose another name.")
            QUANTITIES[name] = quantity
            _ADDED.add(name)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"Models are immutable. Use model.replace({name}=...) for a new one.")

    def __reduce__(self) -> tuple[Any, ...]:
        # Workers rebuild a model from its description; the table that was read stays behind.
        data = replace(self.data, columns=None) if isinstance(self.data, TagData) else self.data
        described = self.describe()
        if (curve := CURVES.get(described.get("growth_curve", ""))) and not curve.built_in:
            described = described | {"growth_curve": curve}  # a worker cannot know it by name
        return self.restore, (data, described)

    @classmethod
    def argument_names(cls) -> list[str]:
        """Return the names of the model's arguments, apart from the data."""
        return list(inspect.signature(cls).parameters)[1:]

    @classmethod
    def create(cls, data: Data, arguments: Mapping[str, Any]) -> Self:
        """Make a model from arguments by name, refusing any that it does not have."""
        cls._make_known()  # a worker may have been sent the class, and not have imported it
        valid = cls.argument_names()
        for name in arguments:
            if name not in valid:
                raise unknown("key", name, valid)
        return cls(data, **arguments)  # type: ignore[call-arg]

    @classmethod
    def restore(cls, data: Data, described: Mapping[str, Any]) -> Self:
        """Make a model from what `describe` returned."""
        tables = {n: Table.restore(described[n]) for n in cls.file_arguments if described.get(n)}
        return cls.create(data, {**described, **tables})

    def describe(self) -> dict[str, Any]:
        """Return the model's arguments as plain data, library priors and tables included."""
        tables = (name for name in self.file_arguments if self._arguments[name])
        return self._arguments | {name: self._arguments[name].describe() for name in tables}

    def replace(self, **changes: Any) -> Self:
        """Return a model with some arguments changed, `data` among them.

        Priors given by name go on top of the present ones, and None removes one. Priors that
        name a library set start afresh.
        """
        priors = resolve_fits(changes.get("priors"))
        if isinstance(priors, Mapping) and "library" not in priors:
            changes["priors"] = {**self._arguments["priors"], **priors}
        return self.create(changes.pop("data", self.data), self._arguments | changes)

    def build(self, compiled: bool = True) -> Any:
        """Return an ordinary ``pymc.Model``, to extend or to sample yourself.

        Parameters
        ----------
        compiled : bool
            Whether to use the compiled kernels. Without them the model is plain PyTensor, which
            is slower, but has second derivatives and runs on any of PyTensor's backends.
        """
        from tagbayes.kernels.op import using_kernels

        with using_kernels(compiled):
            return self.problem("nuts").model

    def fit(
        self,
        method: Method | None = None,
        *,
        seed: int | None = None,
        start: Any = None,
        draws: int | None = None,
        tune: int | None = None,
        chains: int = 4,
        cores: int | None = None,
        target_accept: float | None = None,
        checkpoints: str | os.PathLike[str] | None = None,
        progress: bool = True,
    ) -> "Results":
        """Fit the model.

        Parameters
        ----------
        method : {"nuts", "laplace", "mle"}, optional
            Full Bayesian sampling; a normal approximation to it; or maximum likelihood, which
            ignores the priors on rates and holds reporting, tag loss and growth at their prior
            medians unless they are given as "estimate". By default "nuts", or for `Integrated`
            "laplace".
        seed : int, optional
            Makes the fit repeatable. Without one, a seed is chosen and recorded.
        start : mapping, Results, or a list of those, optional
            Starting values by name, as in ``{"M": [2, 1, 0.5], "K": 0.8}``, or an earlier fit of a
            similar model. The search for modes tries them as well as its own dispersed starts.
            `Integrated` searches from the first alone.
        draws : int, optional
            Draws in each chain. By default 750, and up to 4,000 if the checks need more.
        tune, chains, cores : int, optional
            Warm-up draws in each chain, the number of chains, and how many run at once.
        target_accept : float, optional
            Higher values take smaller steps. By default 0.9. If neither it nor `draws` is
            given, it is raised and the chains restarted if any draw diverges.
        checkpoints : path, optional
            A folder in which `Integrated` keeps its search for the mode, so that it can resume.
        progress : bool
            Whether to show progress on standard error.

        Returns
        -------
        Results

        Warns
        -----
        ConvergenceWarning
            If R-hat is above 1.01, ESS is below 400, any draw diverged, or the answer leaves out
            a mode that matters.
        """
        given: dict[str, Any] = {"draws": draws, "tune": tune, "chains": chains, "cores": cores}
        given["start"] = _read_start(start)
        given["seed"] = secrets.randbelow(2**31) if seed is None else seed
        more = {"method": method or self.default_method, "target_accept": target_accept}
        options = FitOptions.read(given | more | {"checkpoints": checkpoints and str(checkpoints)})
        with working("Fitting", progress):
            results = self.solve(options, progress)
        for message in results.warnings:
            failed = message in results.description["failures"]
            warnings.warn(message, ConvergenceWarning if failed else TagBayesWarning, stacklevel=2)
        return results

    @rare_collection()
    def solve(
        self,
        options: FitOptions,
        progress: bool = False,
        review: bool = True,
        start: Mapping[str, Any] | None = None,
    ) -> "Results":
        """Fit as a study does, with a seed in `options` and without raising any warnings.

        Leaving out the `review` saves the time of drawing from the prior and looking for misfit.
        A model that is fitted in phases can `start` from the mode of a similar one.
        """
        self.check(options.method)
        self.refuse_faults()
        if options.method not in self.offers.methods:
            raise unknown(f"method for kind {self.kind!r}:", options.method, self.offers.methods)
        import xarray as xr

        from tagbayes.inference.fitting import solve
        from tagbayes.results.results import Results
        from tagbayes.results.storage import assemble

        problem = replace(self.problem(options.method), start=start or {})
        algorithm, draws = self.offers.methods[options.method], "prior draws" in self.offers.studies
        outcome = solve(problem, algorithm, options, Reporter(progress), review, draws)
        assignments = self.assignments(options.method)
        posterior = outcome.groups.get("posterior", xr.Dataset())
        conflicts = _conflicts({n: assignments[n] for n in self.external()}, posterior)
        description = problem.facts | {
            "kind": self.kind,
            "model": self.describe(),
            "defaulted": [name for name, value in self._arguments.items() if value is None],
            "options": options.model_dump(exclude={"checkpoints"}),
            "reported": list(problem.reported),
            "priors": _list_priors(assignments, flat=options.method == "mle"),
            "failures": outcome.failures,
            "misfit": outcome.misfit,
            "checked": review and problem.checked and options.method != "mle",
            "warnings": [*outcome.warnings, *conflicts, *problem.facts["warnings"]],
            "notes": [*outcome.notes, *problem.facts["notes"]],
            "diagnostics": outcome.diagnostics,
            "versions": {"tagbayes": __version__} | {name: version(name) for name in LIBRARIES},
        }
        model = problem.model
        observed = {v.name: model.rvs_to_values[v].data for v in model.observed_RVs}
        data = {"observed_data": problem.labelled(observed, {}), "constant_data": problem.constants}
        return Results(
            assemble(outcome.groups | data, self.data, self.account(options.method), description)
        )

    def assignments(self, method: Method = "nuts") -> dict[str, Assignment]:
        """Return the priors as a method treats them."""
        given = self._priors()
        if method != "mle":
            return given
        why = "held at its prior median"
        held = self.external()
        return {
            name: priors.held(why, unless_estimated=True) if name in held else priors
            for name, priors in given.items()
            if not QUANTITIES[name].pools
        }

    def external(self) -> list[str]:
        """Name the quantities that were measured elsewhere, such as reporting, loss and growth."""
        return [name for name in self._priors() if QUANTITIES[name].held]

    @abstractmethod
    def check(self, method: Method = "nuts") -> dict[str, Any]:
        """Refuse a method that cannot fit this model, or return `Problem.facts` for it."""

    def faults(self) -> list[Fault]:
        """Return the faults in the data that would bias M, and so stop a fit until settled."""
        return []

    def refuse_faults(self) -> None:
        """Raise an `InputError` that gives each of the `faults` and its remedy, if there is any."""
        refuse(self.faults())

    @abstractmethod
    def account(self, method: Method = "nuts") -> Account:
        """Return the account of every fish, with those that this model sets aside."""

    @abstractmethod
    def simulate(self, parameters: Mapping[str, Any] | None = None, *, seed: Any = None) -> Any:
        """Simulate new data of the same design."""

    def estimated(self) -> list[str]:
        """Name the true values that a simulation should take from a fit, not from their priors."""
        return ["M", "F", *NOISE]

    def true_value(self, estimates: Any) -> Any:
        """Turn a fit's labelled estimates of one quantity into a value for `simulate`."""
        # Simulated fish mix at once, and so meet an F in periods where the fit has none.
        for dims in ([d for d in estimates.dims if d in ("time", "year", "time_span")], None):
            estimates = estimates.fillna(estimates.mean(dims))
        return estimates if estimates.dims else float(estimates)

    def forecast(self, releases: Any, method: Method, fitted: Any) -> Any:
        """Return the equations for new releases, given the PyMC model that a method `fitted`."""
        raise InputError(
            f"A fit of kind {self.kind!r} cannot predict new releases. Leave them out, to predict "
            "the data that were fitted; or use an attrition, Brownie or movement fit."
        )

    def design_of_M(self) -> "RateDesign | None":
        """Return the layout of M's formula, if it has one, which tells how levels are pooled."""
        return None

    def release_columns(self) -> list[str]:
        """Name the columns of the releases whose levels the likelihood keeps apart."""
        return []

    def usual_scenarios(self) -> dict[str, dict[str, Any]]:
        """Return any changes of its own that `sensitivity` tries when it is given none."""
        return {}

    @abstractmethod
    def _priors(self) -> dict[str, Assignment]:
        """Return the priors that the model uses."""

    def problem(self, method: Method) -> "Problem":
        """Build the PyMC model for a method."""
        from tagbayes.components.priors.variables import Variables

        return self.observe(Variables(self.assignments(method), flat=method == "mle"), method)

    @abstractmethod
    def observe(self, variables: "Variables", method: Method) -> "Problem":
        """Add the parameters and the likelihood to ``variables.model``, and describe them."""


def _read_start(given: Any) -> list[Start]:
    """Read the `start` of a fit: values by name, an earlier fit, or a list of those."""
    from tagbayes.results.modes import plain_values, starts_from
    from tagbayes.results.results import Results

    if given is None:
        return []
    if isinstance(given, Results):
        return starts_from(given)
    if isinstance(given, Mapping) and set(given) == set(Start.model_fields):
        return [Start(**given)]  # as the options of a fit record it
    if isinstance(given, Mapping):
        return [Start(values=plain_values(given))]
    if isinstance(given, list | tuple):
        return [start for each in given for start in _read_start(each)]
    raise InputError('start takes values by name, as in start={"M": 0.5}, or an earlier fit.')


def _list_priors(assignments: Mapping[str, Assignment], flat: bool) -> list[dict[str, Any]]:
    rows = []
    for name, given in assignments.items():
        for prior in given.priors:
            distribution = prior.distribution
            ignored = flat and not distribution.fixed
            rows.append(
                {
                    "name": name,
                    "level": prior.level,
                    "prior": "none" if ignored else str(distribution),
                    "family": "flat" if ignored else distribution.family,
                    "parameters": {} if ignored else dict(distribution.parameters),
                    "source": "estimated from the data alone" if ignored else prior.source,
                }
            )
    return rows


def _conflicts(assignments: Mapping[str, Assignment], posterior: Any) -> list[str]:
    """Warn where the returns pull an externally measured quantity far from its prior."""
    found = []
    for name, given in assignments.items():
        called = f"{name}_mean" if f"{name}_mean" in posterior else name
        if given.fixed or called not in posterior:
            continue
        found_by = posterior[called].median(["chain", "draw"])
        if set(given.dims) <= set(found_by.dims):  # a formula may give it more dimensions
            found_by = found_by.mean(set(found_by.dims) - set(given.dims)).transpose(*given.dims)
        medians = found_by.to_numpy()
        for k, prior in enumerate(given.priors):
            median = float(np.mean(medians[given.index == k]))
            low, high = map(prior.distribution.quantile, (0.005, 0.995))
            if not prior.distribution.fixed and not low <= median <= high:
                found.append(
                    f"The returns pull {f'{name} {prior.level}'.strip()} to {median:.3g}, far from "
                    f"its prior: {prior.distribution}. The prior or the model is at odds with the "
                    "data. Refit with it fixed, to see how much M depends on it."
                )
    return found
