"""What every model has: `build`, `fit`, `replace` and `simulate`."""

import inspect
import os
import secrets
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from functools import partial
from importlib.metadata import version
from typing import TYPE_CHECKING, Any, ClassVar, Self

from tagbayes.components.growth.choice import curve_class, described_priors
from tagbayes.components.growth.curve import CURVES, GrowthCurve
from tagbayes.components.priors.by_level import Levels
from tagbayes.components.priors.names import QUANTITIES, Quantity
from tagbayes.components.priors.prior_set import Assignment, PriorSet
from tagbayes.components.random_returns import NOISE
from tagbayes.data.account import Account
from tagbayes.data.assessment.assessment import Assessment
from tagbayes.data.faults import Fault, refuse
from tagbayes.data.parts import JointData
from tagbayes.data.records import Records
from tagbayes.data.tables.parsed import ParsedTable
from tagbayes.data.tags import TagData
from tagbayes.document import Document
from tagbayes.errors import (
    ConvergenceWarning,
    InputError,
    MissingCodeError,
    TagBayesWarning,
    unknown,
)
from tagbayes.inference.compiler.garbage import rare_collection
from tagbayes.inference.options import FitOptions, Method, Start
from tagbayes.inference.progress import Reporter, working
from tagbayes.models.fitted_priors import resolve_fits
from tagbayes.models.offers import Offers
from tagbayes.models.prior_record import conflicts, list_priors
from tagbayes.models.registry import register
from tagbayes.results.prior_lines import prior_lines
from tagbayes.version import __version__

if TYPE_CHECKING:
    from tagbayes.components.priors.shared import Shared
    from tagbayes.components.priors.variables import Variables
    from tagbayes.components.rates.design import RateDesign
    from tagbayes.inference.problem import Problem
    from tagbayes.results.results import Results

type Data = TagData | Records | Assessment | JointData

LIBRARIES = ("pymc", "pytensor", "arviz", "nutpie", "numba", "numpy", "scipy", "pandas", "xarray")
# The quantities that models have declared, which a class that is defined again may replace.
_ADDED: set[str] = set()


@dataclass(frozen=True, eq=False)
class Built:
    """The mark by which `from_pymc` knows a `graph`: the `model` that built it, and its `names`."""

    model: "AbstractModel"
    graph: Any
    names: tuple[str, ...]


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
    # What a saved fit says of the model that is made from it: why it ``cannot_build``, or how it
    # is ``superseded``.
    _remarks: Mapping[str, str] = {}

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
        return self.restore, (data, described), {"_remarks": self._remarks}

    def _repr_html_(self) -> str:
        try:
            facts, priors = self.check(self.default_method), self.assignments(self.default_method)
        except (InputError, MissingCodeError) as error:
            return Document(repr(self), [("Not ready to fit", str(error))])._repr_html_()
        lines = prior_lines({"priors": list_priors(priors, flat=False)})
        sections = [("", facts["overview"]), ("Warnings", facts["warnings"]), ("Priors", lines)]
        return Document(facts["title"], sections)._repr_html_()

    @classmethod
    def offers_of(cls, described: Mapping[str, Any]) -> Offers:
        """Return what the model that `describe` described offers."""
        return cls.offers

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
        tables = {
            n: ParsedTable.restore(described[n]) for n in cls.file_arguments if described.get(n)
        }
        return cls.create(data, {**described, **tables})

    def describe(self) -> dict[str, Any]:
        """Return the model's arguments as plain data, library priors and tables included."""
        tables = (name for name in self.file_arguments if self._arguments[name])
        return self._arguments | {name: self._arguments[name].describe() for name in tables}

    def record(self) -> dict[str, Any]:
        """Return all that a fit keeps of its model, from which `saved.rebuild` makes it again."""
        defaulted = [name for name, value in self._arguments.items() if value is None]
        record = {"kind": self.kind, "model": self.describe(), "defaulted": defaulted}
        if self._is_unnamed_subclass():
            record["cannot_build"] = (
                f"A saved fit does not hold the class {type(self).__name__}. Make the model again, "
                "and give it back with tagbayes.load(path, model=...)."
            )
        return record

    def needs_code(self) -> bool:
        """Tell whether it rests on a user's code, which a saved fit does not hold."""
        return self._is_unnamed_subclass()

    def _is_unnamed_subclass(self) -> bool:
        """Tell whether its class changes a method of ours, and has no kind to be found by."""
        classes = type(self).__mro__
        named = next(cls for cls in classes if "kind" in vars(cls))
        return any(
            callable(member) and name != "__init__" and hasattr(named, name)
            for cls in classes[: classes.index(named)]
            for name, member in vars(cls).items()
        )

    def given_priors(self) -> dict[str, Any]:
        """Return the priors that it was given, as plain data."""
        return dict(self._arguments["priors"])

    def replace(self, **changes: Any) -> Self:
        """Return a model with some arguments changed, `data` among them.

        Priors given by name go on top of the present ones, and None removes one. Priors that
        name a library set start afresh.
        """
        priors = resolve_fits(changes.get("priors"))
        if isinstance(priors, Mapping) and "library" not in priors:
            changes["priors"] = {**self._arguments["priors"], **priors}
        model = self.create(changes.pop("data", self.data), self._arguments | changes)
        vars(model)["_remarks"] = self._remarks
        return model

    def settings_for(self, method: Method) -> dict[str, Any]:
        """Return the settings that it leaves to the data or the method, as a method takes them."""
        return {}

    def settled(self, method: Method) -> Self:
        """Return the model that a method fits, which other data or priors then leave as it is."""
        settings = self.settings_for(method)
        return self.replace(**settings) if settings else self

    def build(self, compiled: bool = True) -> Any:
        """Return an ordinary ``pymc.Model``, to extend or to sample yourself.

        It is the graph that `fit` fits, also in a subclass that overrides this method. To fit an
        edited one, give it to `tagbayes.from_pymc`.

        Parameters
        ----------
        compiled : bool
            Whether to use the compiled kernels. Without them the model is plain PyTensor, which
            is slower, but has second derivatives and also runs under JAX, as with NumPyro.
        """
        from tagbayes.components.priors.variables import Variables
        from tagbayes.kernels.op import using_kernels

        self._require_code()
        with using_kernels(compiled):
            graph = self.observe(Variables(self.assignments()), "nuts").model
        for variable in graph.observed_RVs:  # whose tags outlast PyMC's copying of a model
            variable.tag.built = Built(self, graph, tuple(graph.named_vars))
        return graph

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
        self._require_code()
        # A model is as the Bayesian methods fit it, but maximum likelihood has its own defaults.
        if options.method == "mle" and (plain := self.settled("mle")) is not self:
            return plain.solve(options, progress, review, start)
        self.check(options.method)
        self.refuse_faults()
        if options.method not in self.offers.methods:
            raise unknown(f"method for kind {self.kind!r}:", options.method, self.offers.methods)
        import xarray as xr

        from tagbayes.components.fragment import observed_value
        from tagbayes.inference.fitting import solve
        from tagbayes.models.prepared import keep
        from tagbayes.results.results import Results
        from tagbayes.results.storage import assemble

        problem = replace(self.problem(options.method), start=start or {})
        algorithm, draws = self.offers.methods[options.method], "prior draws" in self.offers.studies
        # A user's code is run afresh for each later use, to see whether it has changed.
        reusable = review and not (problem.phases or self.needs_code())
        built = partial(keep, self, options.method, problem) if reusable else None
        outcome = solve(problem, algorithm, options, Reporter(progress), review, draws, built)
        assignments = self.assignments(options.method)
        posterior = outcome.groups.get("posterior", xr.Dataset())
        cautions = conflicts(
            {n: assignments[n] for n in self.external() if n in assignments}, posterior
        )
        if "superseded" in self._remarks:
            cautions.append(self._remarks["superseded"])
        counted = {
            n: a for n, a in assignments.items() if n not in problem.facts.get("replaced", ())
        }
        priors = list_priors(counted, flat=options.method == "mle")
        description = (
            problem.facts
            | self.record()
            | {
                "options": options.model_dump(exclude={"checkpoints"}),
                "reported": list(problem.reported),
                "priors": [*priors, *problem.facts.get("priors", ())],
                "failures": outcome.failures,
                "misfit": outcome.misfit,
                "checked": review and problem.checked and options.method != "mle",
                "warnings": [*outcome.warnings, *cautions, *problem.facts["warnings"]],
                "notes": [*outcome.notes, *problem.facts["notes"]],
                "diagnostics": outcome.diagnostics,
                "versions": {"tagbayes": __version__} | {name: version(name) for name in LIBRARIES},
            }
        )
        observed = {v.name: observed_value(problem.model, v) for v in problem.model.observed_RVs}
        data = {"observed_data": problem.labelled(observed, {}), "constant_data": problem.constants}
        account, of_parts = self.account(options.method), self.accounts(options.method)
        tree = assemble(outcome.groups | data, self.data, account, description, of_parts)
        return Results(tree, self if self.needs_code() else None)

    def assignments(self, method: Method = "nuts") -> dict[str, Assignment]:
        """Return the priors as a method treats them."""
        given = self._priors()
        return as_mle_takes(given, self.external()) if method == "mle" else given

    def prior_names(self, method: Method) -> set[str]:
        """Name the priors that would change this model."""
        names = {*self.assignments(method), "library"}
        return names | {"M"} if "M_c" in names else names  # the broken stick's rates inherit it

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

    def accounts(self, method: Method) -> dict[str, Account]:
        """Return the account of each part's fish, if it has parts."""
        return {}

    def observations(self) -> dict[str, Any]:
        """Return the data that its likelihood scores, by what is scored, such as "returns"."""
        return {"returns": self.data}

    def stand_in(self, name: str) -> dict[str, Any]:
        """Return a rough prior for one of its quantities, for other parts of a joint model.

        They take the quantity itself from this model, and use this only to lay out their data.
        """
        return self.assignments()[name].as_written() if name in self.assignments() else {}

    def can_be_a_part(self) -> bool:
        """Tell whether it can be built again with other priors, as a joint model's parts are."""
        return True

    def require_one_fit(self) -> None:  # noqa: B027
        """Refuse settings that take refits to settle, which a model that wraps this cannot make."""

    def growth_of(
        self, variables: "Variables", shared: "Mapping[str, Shared]", dated: bool
    ) -> GrowthCurve:
        """Return its growth curve, as variables of a joint model. Unless it is `dated`, t0 is 0."""
        described = self.describe() | {"priors": self.given_priors()}
        priors = PriorSet(described_priors(described))
        curve = curve_class(described.get("growth_curve"), priors)
        values: dict[str, Any] = {"t0": 0.0}
        for name in (*curve.parameters, "t0") if dated else curve.parameters:
            if name in shared:
                values[name] = shared[name].under("")
                continue
            if name not in variables.assignments:
                variables.borrow(priors.assign(name, Levels({}, {})))
            if variables.assignments[name].dims:
                raise InputError(
                    f"{name} differs among the fish, so a size has no one age. Give it one prior."
                )
            with variables.model:
                values[name] = variables.quantity(name)
        return curve(**values)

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

        model = self.settled(method) if method == "mle" else self
        return model.pose(Variables(model.assignments(method), flat=method == "mle"), method)

    def pose(self, variables: "Variables", method: Method) -> "Problem":
        """Do as `observe` does, with whatever a subclass's own `build` changes."""
        self._require_code()
        if type(self).build is AbstractModel.build:
            return self.observe(variables, method)
        from tagbayes.models.edited import from_pymc

        return from_pymc(self.build()).observe(variables, method)

    def _require_code(self) -> None:
        if "cannot_build" in self._remarks:
            raise MissingCodeError(self._remarks["cannot_build"])

    @abstractmethod
    def observe(self, variables: "Variables", method: Method) -> "Problem":
        """Add the parameters and the likelihood to ``variables.model``, and describe them."""


def as_mle_takes(given: Mapping[str, Assignment], held: Collection[str]) -> dict[str, Assignment]:
    """Return priors with some `held` at their medians, and without those that pool effects."""
    why = "held at its prior median"
    return {
        name: priors.held(why, unless_estimated=True) if name in held else priors
        for name, priors in given.items()
        if not QUANTITIES[name].pools
    }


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
