"""The settings that say how any table is to be read."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from tagbayes.data.tables.date_spellings import DateOrder
from tagbayes.settings import Settings


def _texts(value: Any) -> Any:
    """Return one value, or each of several, as text: a sheet or a code may be a number."""
    if isinstance(value, Mapping):
        return {str(key): _texts(each) for key, each in value.items()}
    return [str(each) for each in value] if isinstance(value, list | tuple | range) else str(value)


Names = Annotated[str | list[str], BeforeValidator(_texts)]
RowNumber = Annotated[int, Field(ge=1, le=10_000)]


class TableOptions(Settings):
    """What a table leaves in doubt; `tagbayes.read_tags` documents each."""

    sheet: Names | None = None
    heading_row: RowNumber | None = None
    missing: Annotated[str | list[str] | dict[str, Names], BeforeValidator(_texts)] | None = None
    fill_down: Names | None = None
    date_order: DateOrder | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None


def as_list(names: str | list[str] | None) -> list[str]:
    """Return a setting that takes one name or several as a list."""
    return [names] if isinstance(names, str) else names or []
