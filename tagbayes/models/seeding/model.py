"""The seeding model's public face."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Field

from tagbayes.components.priors.names import QUANTITIES
from tagbayes.components.priors.prior_set import PriorsSpec
from tagbayes.components.rates.formula import Formula, parse_formula
from tagbayes.data.account import Account
from tagbayes.data.records import RECORD_SETTINGS, Records
from tagbayes.data.seeded import read_seeding
from tagbayes.data.tables.counts import says_place
from tagbayes.data.tables.sources import TableSource
from tagbayes.data.tables.table import heading_key, label_key, plain_label
from tagbayes.errors import InputError, listing, located, read_plainly
from tagbayes.inference.options import Method
from tagbayes.inference.problem import Layout
from tagbayes.models.experiment import AbstractExperiment, bands
from tagbayes.models.seeding.design import RowDesign, columns_used, prior_names
from tagbayes.models.setting_types import FormulaText
from tagbayes.settings import Settings, respell

if TYPE_CHECKING:
    from tagbayes.components.priors.variables import Variables

# Factors would take the place of these in the estimates or the draws.
_RESERVED = {"parameter", "estimate", "lower", "upper", "sd", "ess", "chain", "draw", "reporting"}
_AMOUNT, _LEVEL = "reward_amount", "reward"
_OWN = ("count", "returned", "high_reward", _AMOUNT, _LEVEL, "row")


def _labelled(value: Any) -> Any:
    return {plain_label(k): v for k, v in value.items()} if hasattr(value, "items") else value


class _SeedingSettings(Settings):
    reporting: FormulaText = None
    recapture_rate: FormulaText = None
    at: dict[str, str | float] | None = None
    weights: Annotated[dict[str, Annotated[float, Field(ge=0)]] | None, BeforeValidator(_labelled)]
    factors: tuple[str, ...] = ()
    high_reward_from: Annotated[float, Field(gt=0)] | None = None


class Seeding(AbstractExperiment):
    """The reporting rate, from tags planted in the catch or from high-reward tags.

    The logit of the chance that a tag is reported follows a formula. With high-reward tags, which
    are all taken to be reported, that chance multiplies a recapture rate that both kinds share.
    A fit can be the prior on reporting in any other model: ``priors={"reporting": fit}``.

    Parameters
    ----------
    data : Records, path or pandas.DataFrame
        The numbers ``seeded`` and ``returned``, or a row for each tag; see `read_seeding`.
    priors : str or mapping, optional
        ``reporting`` (that of a typical row), ``reporting_slope``, ``reporting_effect_sd`` and
        ``reporting_group_sd``; likewise for ``recapture_rate``; and ``high_reward_reporting``.
    reporting : str, optional
        A formula over the table's columns, such as ``"species + tag_type + length + (1 | port)"``.
        By default, a pooled effect for each of ``port`` and ``vessel`` that the table has.
    recapture_rate : str, optional
        With high-reward tags, a formula for the share of fish recaptured. By default, one level
        for each ``event`` or else ``year``, if the table has those.
    at : mapping, optional
        The fish that the estimate of ``reporting`` is for, as in ``{"species": "BET",
        "length": 60}``. Other variables are averaged over the tags seeded, but ``programme``,
        ``fleet`` and ``tag_type`` keep a rate each.
    weights : mapping, optional
        Each port's or vessel's share of the catch, in any unit. Without them, the estimate is
        the mean over all ports like those seeded.
    factors : sequence of str
        Columns whose numbers are labels. Years, events, ports and the like always are.
    high_reward_from : float, optional
        Where rewards are of several amounts, the least that counts as high; by default the
        greatest. Each lesser amount has its own rate, and ``reporting`` is that of the least.

    References
    ----------
    Maunder, M. N. et al. (2009). IATTC document SARM-10-11, section 4.

    Examples
    --------
    >>> import pandas as pd
    >>> tags = pd.DataFrame({"reward": ["high", "standard"], "released": [100, 1000],
    ...                      "returned": [20, 120]})
    >>> Seeding(tags).fit("mle", progress=False).estimates()[["parameter", "estimate"]].round(3)
            parameter  estimate
    0       reporting       0.6
    1  recapture_rate       0.2
    """

    kind = "seeding"
    title = "Tag reporting"
    read_table = staticmethod(read_seeding)
    reading_keys = ("columns", *RECORD_SETTINGS)
    defaults: ClassVar[Mapping[str, Any]] = {"reporting": {"lower": 0, "upper": 1}}

    data: Records
    _at: dict[str, Any]
    _tags: Records
    _designs: dict[str, RowDesign]
    _shares: dict[str, Any]

    def __init__(
        self,
        data: Records | TableSource,
        *,
        priors: PriorsSpec = None,
        reporting: str | None = None,
        recapture_rate: str | None = None,
        at: Mapping[str, Any] | None = None,
        weights: Mapping[Any, float] | None = None,
        factors: Sequence[str] = (),
        high_reward_from: float | None = None,
    ) -> None:
        given = locals()
        s = _SeedingSettings.read({key: given[key] for key in _SeedingSettings.model_fields})
        records = data if isinstance(data, Records) else read_plainly(read_seeding, data)
        tags = _with_reward_levels(records, s.high_reward_from)
        formulas, designs = _formulas(tags, s), {}
        factors = [*s.factors, *[_LEVEL] * (_AMOUNT in tags.frame)]
        for name, formula in formulas.items():
            with located(f"{name} = {formula.text!r}"):
                for column in columns_used(formula, tags).values():
                    blank = tags.frame[column].isna() | (tags.frame[column] == "")
                    if blank.all():
                        raise InputError(f"no row has a {column}. Remove it from the formula.")
                    tags = tags.set_aside(blank, f"no {column}")
        for name, formula in formulas.items():
            with located(f"{name} = {formula.text!r}"):
                designs[name] = design = RowDesign(formula, tags, factors)
                if taken := _RESERVED & {*design.levels, *design.groups}:
                    raise InputError(f"{min(taken)} is a name in the results. Rename that column.")
        at = dict(s.at or {})
        if _AMOUNT in tags.frame and _LEVEL in designs["reporting"].levels:
            at = {_LEVEL: plain_label(tags.frame[_AMOUNT].min())} | at
        with located("at"):
            designs["reporting"].fix(at)
        with located("weights"):
            shares = _shares(designs["reporting"], s.weights) if s.weights else {}
        names = [prior for name, design in designs.items() for prior in prior_names(name, design)]
        names += ["high_reward_reporting"] * (len(designs) > 1)
        arguments = s.model_dump() | {"priors": priors}
        self._keep(records, arguments, names, _at=at, _tags=tags, _designs=designs, _shares=shares)

    def account(self, method: Method = "nuts") -> Account:
        """Return the account of every tag, with those that this model sets aside."""
        return self._tags.account

    def stand_in(self, name: str) -> dict[str, Any]:
        """Return a rough prior for one of its quantities, with the levels that it estimates."""
        if name != "reporting":
            return super().stand_in(name)
        frame, design = self._tags.frame, self._designs["reporting"]
        totals = frame.groupby(frame.get("high_reward", 0 * frame["count"]))[["returned", "count"]]
        shares = (totals.sum()["returned"] + 0.5) / (totals.sum()["count"] + 1)
        rough = float(np.clip(shares.iloc[0] / shares.get(1, 1), 0.05, 0.95))
        prior: dict[str, Any] = {"mean": round(rough, 3), "sd": 0.02, "estimate": True}
        for factor, dimension in reversed(self._kept_apart().items()):
            prior = {dimension: dict.fromkeys(design.levels[factor], prior)}
        return prior

    def _kept_apart(self) -> dict[str, str]:
        """Return the factors whose levels keep a rate each, with the dimension that each is."""
        held, by = {heading_key(name) for name in self._at}, QUANTITIES["reporting"].by
        factors = (f for f in self._designs["reporting"].levels if heading_key(f) not in held)
        return {factor: respell(factor, by) for factor in factors if respell(factor, by) in by}

    def _facts(self, method: Method) -> dict[str, Any]:
        frame, design = self._tags.frame, self._designs["reporting"]
        for name, each in self._designs.items():
            if method == "mle" and each.groups:
                raise InputError(
                    f"{name} = {each.formula.text!r} has pooled terms (|), which maximum "
                    f'likelihood cannot fit. Use {name} = "1", or method = "nuts".'
                )
        rewarded = len(self._designs) > 1
        at = listing(f"{key} {value}" for key, value in self._at.items())
        over = [f"{g}s {'by weight' if g in self._shares else 'like these'}" for g in design.groups]
        overview = {
            "Data": f"{self.data.source}: {frame['count'].sum():,.0f} tags "
            f"{'released' if rewarded else 'seeded'}, {frame['returned'].sum():,.0f} returned",
            "Formula": ";  ".join(f"{n} ~ {d.formula.text}" for n, d in self._designs.items()),
            "Estimate": f"reporting is the mean over {listing(['these tags', *over])}"
            + f", at {at}" * bool(at),
        }
        notes = [
            "High-reward tags are taken to be caught as often as the others, and not to change "
            "how those are reported."
            if rewarded
            else "Seeded tags are taken to be found and reported like real ones. Any that fall "
            "out of the fish make the rate too low."
        ]
        warnings = [
            f"There are only {len(labels)} levels of {group}, so the variation among them, and "
            "the width of the interval, rest on the prior reporting_group_sd."
            for group, labels in design.groups.items()
            if len(labels) < 4
        ]
        if _AMOUNT in frame:
            least = frame[_AMOUNT][frame["high_reward"] == 1].min()
            notes.append(f"Rewards from {least:g} count as high. high_reward_from changes that.")
        used = {
            c for d in self._designs.values() for c in columns_used(d.formula, self._tags).values()
        }
        others = [c for c in frame if c not in (*used, *_OWN)]
        places = [f"'{c}'" for c in others if says_place(c) and frame[c].nunique() > 1]
        if places:
            notes.append(f"Tags are added together over {listing(places)}, which no formula names.")
        if not (design.groups or rewarded):
            warnings.append(
                "Every tag is treated as independent. Reporting usually differs among ports and "
                "vessels, which makes this interval too narrow; add a term such as (1 | port)."
            )
        observed = [frame[["count", "returned"]]]
        facts = {"overview": overview, "notes": notes, "warnings": warnings, "observed": observed}
        return facts | {"reading": {"Unused columns": listing(map(repr, others), 60) or "none"}}

    def _graph(self, variables: "Variables") -> None:
        import pymc as pm
        import pytensor.tensor as pt

        from tagbayes.components.interventions import following, guarding
        from tagbayes.components.observations import observe_binomial
        from tagbayes.models.seeding.logit import Logit

        frame, design, model = self._tags.frame, self._designs["reporting"], pm.modelcontext(None)
        high = frame["high_reward"].to_numpy() == 1 if len(self._designs) > 1 else np.False_
        standard = np.broadcast_to(~high, len(frame))
        count, at = frame["count"].to_numpy(), self._at
        logit, means = Logit("reporting", design, variables), list[str]()

        def report(name: str, factors: list[str], dims: list[str]) -> None:
            rows = (design.fix(at | cell)[standard] for cell in design.cells(factors))
            rates = [logit.average(each, count[standard], self._shares) for each in rows]
            model.add_coords({d: design.levels[f] for d, f in zip(dims, factors, strict=True)})
            means.append(name)
            variables.report(name, pt.stack(rates), dims, "proportion")

        kept = self._kept_apart()
        report("reporting", list(kept), list(kept.values()))
        for factor in (factor for factor in design.levels if factor not in kept):
            report(f"reporting_by_{factor}", [factor], [factor])
        for group, labels in design.groups.items():
            model.add_coord(group, labels)
            rates = logit.averages(design.fix(at)[standard], count[standard], group)
            means.append(f"reporting_by_{group}")
            variables.report(f"reporting_by_{group}", rates, [group], "proportion")

        cell = np.zeros(len(frame), dtype=int)
        for factor in kept:
            levels = pd.Index(design.levels[factor])
            cell = cell * len(levels) + levels.get_indexer(design.rows[factor])
        chance = following(logit.of_rows(), "reporting", cell)
        chance = guarding(chance, means[1:], "reporting")
        if recaptured := self._designs.get("recapture_rate"):
            caught = Logit("recapture_rate", recaptured, variables).of_rows()
            mean = caught @ count / count.sum()
            variables.report("recapture_rate", mean, (), "proportion")
            caught = following(caught, "recapture_rate", 0 * cell)
            chance = caught * pt.where(high, variables.quantity("high_reward_reporting"), chance)
        observe_binomial("returned", frame["returned"].to_numpy(), count, chance)

    def _cells(self) -> dict[str, Layout]:
        rows = self._designs["reporting"].rows
        by = rows.assign(**{name: bands(v) for name, v in rows.select_dtypes(float).items()})
        return {"returned": Layout(by if by.shape[1] else by.assign(tags="all"))}

    def _simulated(self, drawn: Any, truth: Any) -> Records:
        frame = self._tags.frame.assign(returned=drawn[: len(self._tags.frame)])
        frame = frame.drop(columns=[_LEVEL] * (_AMOUNT in frame))
        account = Account(frame["count"].sum(), frame["returned"].sum())
        return replace(self._tags, frame=frame, account=account, simulated=True, truth=truth)


def _with_reward_levels(records: Records, high_from: float | None) -> Records:
    """Mark which of several amounts are high, and label the others as levels of a factor."""
    if _AMOUNT not in records.frame or "high_reward" not in records.frame:
        if high_from is not None:
            raise InputError("high_reward_from needs rewards of three or more amounts. Remove it.")
        return records
    amount = records.frame[_AMOUNT]
    high = amount >= (high_from or amount.max())
    if high_from and high.nunique() < 2:
        raise InputError(
            f"high_reward_from = {high_from:g} leaves tags of one kind only. Give more than "
            f"{amount.min():g}, and up to {amount.max():g}."
        )
    # The formula does not apply to high rewards, so they need no level of their own.
    level = amount.mask(high, amount.min()).map(plain_label)
    return replace(records, frame=records.frame.assign(high_reward=high * 1.0, **{_LEVEL: level}))


def _formulas(records: Records, s: _SeedingSettings) -> dict[str, Formula]:
    frame = records.frame
    varied = [heading_key(column) for column in frame if frame[column].nunique() > 1]
    pooled = " + ".join(f"(1 | {name})" for name in ("port", "vessel") if name in varied)
    levels = _LEVEL * (_AMOUNT in frame and heading_key(_LEVEL) in varied)
    texts = {"reporting": s.reporting or " + ".join(filter(None, (levels, pooled))) or "1"}
    if "high_reward" in frame:
        if frame["high_reward"].nunique() < 2:
            raise InputError(
                f"{records.source} has tags of one reward only. Add the others; or, if these "
                'tags were seeded, say columns = { high_reward = "" }.'
            )
        usual = next((name for name in ("event", "year") if name in varied), "1")
        texts["recapture_rate"] = s.recapture_rate or usual
    elif s.recapture_rate:
        raise InputError(
            "recapture_rate needs high-reward tags. Add a column 'reward', or remove it."
        )
    formulas = {}
    for name, text in texts.items():
        with located(f"{name} = {text!r}"):
            formulas[name] = parse_formula(text)
    return formulas


def _shares(design: RowDesign, weights: Mapping[str, float]) -> dict[str, Any]:
    """Return the shares of one pooled term's levels, adding any that were never seeded."""
    keyed = {label_key(label): weight for label, weight in weights.items()}
    named = [g for g, labels in design.groups.items() if set(keyed) & set(map(label_key, labels))]
    if len(named) != 1 or not sum(keyed.values()):
        raise InputError(
            f"{listing(weights)} must be levels of one pooled term, such as (1 | port), and not "
            "all 0. Check them against the table and the formula."
        )
    labels = design.groups[named[0]]
    if missing := [label for label in labels if label_key(label) not in keyed]:
        raise InputError(f"there is none for {listing(missing)}. Give each a share, if only 0.")
    labels += [label for label in weights if label_key(label) not in map(label_key, labels)]
    shares = np.array([keyed[label_key(label)] for label in labels])
    return {named[0]: shares / shares.sum()}
