"""The settings that say how tag data are to be read."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from tagbayes.data.tables.glossary import UNITS
from tagbayes.data.tables.headings import standard_names
from tagbayes.data.tables.options import Names, RowNumber, TableOptions

Unit = Annotated[
    Literal["mm", "cm", "m", "in", "ft"],
    BeforeValidator(lambda unit: UNITS.get(str(unit).lower(), unit)),
]
Headings = Annotated[dict[str, str], AfterValidator(standard_names)]


class ReadOptions(TableOptions):
    """The keyword arguments of `tagbayes.read_tags`, which documents them."""

    recaptures: Any = None
    columns: Headings | None = None
    recapture_columns: Headings | None = None
    recaptures_sheet: Names | None = None
    recaptures_heading_row: RowNumber | None = None
    study_end: Any = None
    length_bin: Annotated[float, Field(gt=0, lt=1000)] | None = None
    length_unit: Unit | None = None
    length_range: tuple[float, float] | None = None
    adjusted: bool | None = None
    model_year: dict[int, Any] | None = None
    first_period: Any = None
