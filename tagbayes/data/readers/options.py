"""The settings that say how tag data are to be read."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from tagbayes.data.fates import KEPT, RELEASED, RELEASED_TAGGED, fate_named
from tagbayes.data.faults import Acceptable
from tagbayes.data.tables.date_words import month_named
from tagbayes.data.tables.glossary import UNITS
from tagbayes.data.tables.headings import standard_names
from tagbayes.data.tables.options import Names, RowNumber, TableOptions
from tagbayes.data.tables.table import label_key, plain_label

Unit = Annotated[
    Literal["mm", "cm", "m", "in", "ft"],
    BeforeValidator(lambda unit: UNITS.get(str(unit).lower(), unit)),
]
Headings = Annotated[dict[str, str], AfterValidator(standard_names)]


def _fates(given: Any) -> Any:
    if not isinstance(given, Mapping):
        return given
    fates = {label_key(code): fate_named(str(fate)) for code, fate in given.items()}
    if None in fates.values():
        choices = f'"{KEPT}", "{RELEASED}", "{RELEASED_TAGGED}" or "unknown"'
        raise ValueError(f"give each code one of the fates {choices}")
    return fates


def read_month(given: Any) -> int:
    """Return the number of a month that is given by number or by name."""
    text = str(given).strip()
    month = int(text) if text.isdecimal() else month_named(text)
    if not 1 <= month <= 12:
        raise ValueError('give a month, as a number from 1 to 12 or a name such as "July"')
    return month


def _by_label(given: Any) -> Any:
    return {plain_label(k): v for k, v in given.items()} if isinstance(given, Mapping) else given


def _several(given: Any) -> Any:
    return given if isinstance(given, list | tuple) else [given]


ByRegion = Annotated[dict[str, Any] | None, BeforeValidator(_by_label)]
Amount = Annotated[float, Field(ge=0, allow_inf_nan=False)]


class ReadOptions(TableOptions):
    """The keyword arguments of `tagbayes.read_tags`, which documents them."""

    recaptures: Any = None
    released: Any = None
    columns: Headings | None = None
    recapture_columns: Headings | None = None
    recaptures_sheet: Names | None = None
    released_sheet: Names | None = None
    recaptures_heading_row: RowNumber | None = None
    study_end: Any = None
    unrecorded: Annotated[list[Any], BeforeValidator(_several)] | None = None
    accept: Annotated[list[Acceptable], BeforeValidator(_several)] | None = None
    length_bin: Annotated[float, Field(gt=0, lt=1000)] | None = None
    length_unit: Unit | None = None
    length_range: tuple[float, float] | None = None
    adjusted: bool | None = None
    model_year: dict[int, Any] | None = None
    first_period: Any = None
    histories: Literal["live-dead"] | None = None
    group_counts: Names | None = None
    fates: Annotated[dict[str, str], BeforeValidator(_fates)] | None = None
    reward_values: Annotated[dict[str, Amount] | None, BeforeValidator(_by_label)] = None
    region_boxes: ByRegion = None
    fleet_regions: ByRegion = None
    year_starts: Annotated[int, BeforeValidator(read_month)] | None = None
