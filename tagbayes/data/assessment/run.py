"""The integrated model's settings that the flags of a MULTIFAN-CL run stand for.

Only flags are read, and never the run's estimates.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from tagbayes.data.assessment.flags import Flags
from tagbayes.data.assessment.ini import Sizes
from tagbayes.errors import InputError, listing

_LIKELIHOODS = {0: "robust", 3: "robust", 11: "dirichlet-multinomial"}
_FORMS_OF_M = {2: "spline", 3: "lorenzen"}
# Until this version, fish flag 92 without flag 66 was ten times a penalty (MULTIFAN-CL's release
# notes for 2.2.7.2). Otherwise it is an sd in hundredths.
_PENALTY_UNTIL = 1066
# The mean weights at age of runs with versions 1046 and 1065 show this.
_SD_BY_AGE_UNTIL = 1065


class Run:
    """Translates flags, and keeps count of those that it has used.

    Attributes
    ----------
    settings, priors : dict
        For `tagbayes.Integrated`.
    notes : list of str
        What was taken, what was guessed, and the flags that were not used.
    """

    def __init__(self, flags: Flags, sizes: Sizes, source: str) -> None:
        assert flags.fish is not None
        for rows, count, what in (
            (flags.fish, sizes.fisheries, "fisheries"),
            (flags.tag, sizes.tag_groups, "release groups"),
        ):
            if rows is not None and count and len(rows) != count:
                raise InputError(
                    f"{source} has flags for {len(rows)} {what}, and the .frq file has {count}. "
                    "Use the files of one assessment."
                )
        self._flags = {"parest": flags.parest, "age": flags.age}
        self._flags |= {"fish": dict(enumerate(flags.fish.T, 1))}
        self._flags |= {"tag": {} if flags.tag is None else dict(enumerate(flags.tag.T, 1))}
        self._used, self._source = {("age", 109), ("parest", 360)}, source
        self._names = np.arange(1, sizes.fisheries + 1).astype(str)
        self.priors, self.notes = dict[str, Any](), list[str]()
        found = self._selectivity() | self._abundance() | self._sizes() | self._mortality()
        found |= self._spread() | self._start()
        found |= self._tags() if sizes.tag_groups else {}
        self.settings = {name: value for name, value in found.items() if value is not None}
        self.notes += [
            f"The flags of {source} give these, where they are not set otherwise: "
            f"{listing([*self.settings, *self.priors], 40)}.",
            f"These flags of {source} are set, but not used: {self._unused() or 'none'}.",
        ]

    def _take(self, kind: str, number: int) -> Any:
        self._used.add((kind, number))
        return self._flags[kind].get(number, np.zeros(len(self._names)) if kind == "fish" else 0)

    def _unused(self) -> str:
        left = {
            kind: [str(k) for k, set in own.items() if np.any(set) and (kind, k) not in self._used]
            for kind, own in self._flags.items()
        }
        return "; ".join(
            f"{kind} {', '.join(numbers)}" for kind, numbers in left.items() if numbers
        )

    def _groups(self, numbers: NDArray[np.int64]) -> list[list[str]]:
        groups = (self._names[numbers == k].tolist() for k in np.unique(numbers[numbers > 0]))
        return [group for group in groups if len(group) > 1]

    def _each(self, values: Any, among: Any) -> dict[str, Any]:
        return dict(zip(self._names[among].tolist(), values[among].tolist(), strict=True))

    def _selectivity(self) -> dict[str, Any]:
        splines, nodes = self._take("fish", 57) == 3, self._take("fish", 61)
        skipped = self._take("fish", 75)
        if (self._take("fish", 16) > 1).any():  # a curve that must fall has no counterpart
            self._used.remove(("fish", 16))
        return {
            "selectivity": self._groups(self._take("fish", 24)),
            "non_decreasing": self._names[self._flags["fish"][16] == 1].tolist(),
            "selectivity_nodes": self._each(nodes, splines & (nodes > 1)) or None,
            "unselected_ages": self._each(skipped, skipped > 0) or None,
            "selectivity_form": "level-ended" if splines.all() else None,
        }

    def _abundance(self) -> dict[str, Any]:
        if (index := self._take("fish", 92) > 0).any():
            return self._indices(index) | self._regression(~index)
        penalty, months = np.abs(self._take("fish", 13)), self._take("fish", 23).max()
        self._prior("effort_sd", (2.0 * np.maximum(penalty, 1)) ** -0.5, penalty > 0, 0.22)
        return {
            "catchability": self._groups(self._take("fish", 29)),
            "constant_catchability": self._names[self._take("fish", 10) == 0].tolist(),
            "seasonal_catchability": self._names[self._take("fish", 27) > 0].tolist(),
            "catchability_step": max(round((months + 1) / 12), 1) if months else None,
        }

    def _indices(self, index: Any) -> dict[str, Any]:
        """Translate the indices' likelihood, which is in MULTIFAN-CL's newl2.cpp."""
        group, version = self._take("fish", 99) * index, self._take("parest", 200)
        # A group follows the flags of its first fishery, unless flag 94 lets its sds differ.
        itself, together = np.arange(len(group)), (group[:, None] == group) & (group > 0)
        first = np.where(group > 0, together.argmax(axis=1), itself)
        unequal = together @ (self._take("fish", 94) > 0)
        weight = self._take("fish", 92)[np.where(unequal, itself, first)]
        varying = index & (self._take("fish", 66)[first] > 0)
        penalty = index & ~varying & (version <= _PENALTY_UNTIL)
        sds = np.where(penalty, np.sqrt(5 / np.maximum(weight, 1)), weight / 100)
        self._prior("index_sd", sds, index, 0.3)
        for marks, meaning in (
            (penalty, "ten times a penalty"),
            (index & ~penalty, "100 times the sd"),
        ):
            if marks.any():
                self.notes.append(
                    f"In this .par file of version {version}, fish flag 92 is {meaning} for "
                    f"indices {listing(self._names[marks], 40)}, whose sds are therefore "
                    f"{sds[marks].min():.2g} to {sds[marks].max():.2g}."
                )
        found = {"index": self._names[index].tolist(), "catchability": self._groups(group)}
        if varying.any():
            use = "added variance" if self._take("parest", 371) else "variance"
            found["index_cv"] = dict.fromkeys(self._names[varying].tolist(), use)
        return found

    def _regression(self, fishing: Any) -> dict[str, Any]:
        """Translate the regression of F on effort, in a run that solves F from the catch."""
        if not self._take("parest", 378):
            return {}
        self._used |= {("parest", 377), ("fish", 93)}  # which free its coefficients
        degree, seasonal = self._take("fish", 73), self._take("fish", 27) > 0
        # The penalty is on an orthonormal basis, so it allows bends of about 0.2 / sqrt(records).
        self.notes += [
            "Catchabilities that are polynomials in time (fish flag 73) are straight lines here. "
            "MULTIFAN-CL's usual penalty keeps them nearly so."
        ] * bool((degree > 1).any())
        return {
            "use_effort": self._names[fishing].tolist(),
            "effort_deviations": "estimated",
            "constant_catchability": self._names[fishing].tolist(),
            "trending_catchability": self._names[fishing & (degree > 0)].tolist(),
            "seasonal_catchability": self._names[fishing & seasonal].tolist(),
        }

    def _prior(self, name: str, sds: Any, among: Any, default: float) -> None:
        given = self._each(sds.round(3), among)
        source = {"source": f"the flags of {self._source}"}
        if given:
            self.priors[name] = {k: source | {"value": v} for k, v in given.items()}
            self.priors[name]["default"] = default

    def _sizes(self) -> dict[str, Any]:
        if (form := _LIKELIHOODS.get(self._flags["parest"].get(141, 0))) is None:
            return {}
        self._take("parest", 141)
        if form == "robust":
            lengths, weights = (self._take("fish", number) for number in (49, 50))
            return {
                "length_divisor": self._each(lengths, lengths > 0) or None,
                "weight_divisor": self._each(weights, weights > 0) or None,
            }
        self._used |= {("fish", 69), ("fish", 89)}  # which free the concentration and its power
        return {
            "lengths": form,
            "size_groups": self._groups(self._take("fish", 68)),
            "nominal_size": self._take("parest", 342) or 1000,
            "compress_tails": bool(self._take("parest", 320)),
        }

    def _spread(self) -> dict[str, Any]:
        flag, version = self._take("parest", 34), self._take("parest", 200)
        if not flag and version <= _SD_BY_AGE_UNTIL:
            self.notes.append(
                f"Runs with .par files of version {version} had an sd of length whose log is "
                'linear in age, whatever their reports say, so length_sd_by is "age".'
            )
        return {"length_sd_by": "age" if flag == 1 or version <= _SD_BY_AGE_UNTIL else None}

    def _start(self) -> dict[str, Any]:
        """Translate a spline of starting mortality that is tied to the first years' Z."""
        if self._flags["age"].get(94) != 2 or self._flags["parest"].get(374, 0) < 2:
            return {}
        self._used |= {("age", 94), ("parest", 393)}  # the second frees its coefficients
        if (penalty := self._take("parest", 375)) > 0:
            source = {"source": f"the flags of {self._source}"}
            self.priors["initial_survival_sd"] = source | {"value": round((2 * penalty) ** -0.5, 4)}
        return {"initial_Z": "spline", "initial_Z_nodes": self._take("parest", 374)}

    def _mortality(self) -> dict[str, Any]:
        form = _FORMS_OF_M.get(self._take("age", 109))
        return {"M": form, "M_nodes": (form == "spline" and self._take("parest", 121)) or None}

    def _tags(self) -> dict[str, Any]:
        mixing = np.ravel(self._take("tag", 1)).tolist() if self._flags["tag"] else [None]
        if shared := bool(np.all(self._flags["fish"][44] == 1)):
            self._used |= {("fish", 43), ("fish", 44)}  # which free it, and group it
        return {
            "return_groups": self._groups(self._take("fish", 32)),
            "shared_overdispersion": shared or None,
            "mixing": mixing if len(set(mixing)) > 1 else mixing[0],
            "horizon": self._take("age", 96) or None,
            "max_reporting": self._take("parest", 33) / 100 or None,
        }
