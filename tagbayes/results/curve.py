"""A fit's M as one curve over size or age."""

from typing import TYPE_CHECKING, Any

import numpy as np

from tagbayes.components.growth.classes import Classes
from tagbayes.components.rates.curve import CURVE_DIMENSIONS
from tagbayes.data.tables.table import label_key
from tagbayes.errors import InputError, unknown

if TYPE_CHECKING:
    from tagbayes.results.results import Results

_SEXES = dict.fromkeys(["female", "f", "hembra", "femelle", "雌"], "female")
_SEXES |= dict.fromkeys(["male", "m", "macho", "mâle", "雄"], "male")


def finest(
    fit: "Results", name: str, by_curve: bool = True, group: str = "posterior"
) -> tuple[Any, Classes | None]:
    """Return a variable's draws or optimum, and the classes of its ``size`` or ``age``.

    If it is a curve and that is wanted, those are the steps of the curves' grid.
    """
    values = fit.idata["optimum" if fit.method == "mle" else group].to_dataset()
    rate = name.removesuffix("_shared").removesuffix("_total")
    if by_curve and f"{rate}_curve" in values:
        array: Any = values[f"{rate}_curve"]
        if name == "M_shared":
            array = np.exp(np.log(array).mean("programme"))
        elif name != rate:
            array = array.sum("fleet", skipna=False)
    else:
        array = values[name]
    for classes, steps in CURVE_DIMENSIONS.items():
        for own in (d for d in (classes, steps) if d in array.dims):
            edges = fit.idata["constant_data"][f"{own}_from"].to_numpy()[1:]
            return array.rename({own: classes}), Classes(classes, tuple(edges.tolist()))  # type: ignore[arg-type]
    return array, None


def draws_of(fit: "Results", name: str) -> Any:
    """Return the draws of a variable that only some fits keep, such as a curve; or None."""
    return fit.idata["posterior"].to_dataset().get(name) if "posterior" in fit.idata else None


def one_curve(
    fit: "Results", programme: Any, by_sex: bool, by_curve: bool = False
) -> tuple[Any, list[str]]:
    """Return M with a leading dimension of draws, and none but class and sex besides.

    If it is a curve, and is wanted `by_curve`, its classes are those of `finest`.
    """
    reported, notes = fit.description["reported"], []
    if "M" not in reported:
        raise InputError(f"A {fit.description['kind']} fit has no M to export. Give one that has.")
    name = "M_by_sex" if by_sex and "M_by_sex" in reported and programme is None else "M"
    M = finest(fit, name, by_curve)[0]
    if programme is not None:
        names = list(M["programme"].to_numpy()) if "programme" in M.dims else []
        if not (chosen := [name for name in names if label_key(name) == label_key(programme)]):
            raise unknown("programme with its own M:", programme, names)
        M, notes = M.sel(programme=chosen[0]), [f"M is that of programme {chosen[0]}."]
    elif "programme" in M.dims and "M_shared" in reported:
        M = finest(fit, "M_shared", by_curve)[0]
        notes = ["M is the geometric mean of the programmes'."]
    M = M.rename({d: "sex" for d in M.dims if label_key(d) in ("sex", "gender", "sexo", "sexe")})
    sexes = {_SEXES.get(label_key(each)): each for each in M.indexes.get("sex", ())}
    if apart := by_sex and {"female", "male"} <= set(sexes):
        M = M.sel(sex=[sexes["female"], sexes["male"]]).assign_coords(sex=["female", "male"])
    # Hazards add up over a year. A column of the releases may be called season too.
    if "season" in M.dims and "season" not in fit.model.release_columns():
        M = M.mean("season")
        notes.append("M is its mean over the seasons.")
    spared = ("chain", "draw", "statistic", "size", "age", *["sex"] * apart)
    if others := [d for d in M.dims if d not in spared]:
        M = M.clip(1e-300).pipe(np.log).mean(others).pipe(np.exp)
        notes.append(f"M is its geometric mean over {' and '.join(others)}.")
    if fit.method == "mle":
        return M.isel(statistic=slice(3)).transpose("statistic", ...), notes
    return M.stack(sample=["chain", "draw"], create_index=False).transpose("sample", ...), notes
