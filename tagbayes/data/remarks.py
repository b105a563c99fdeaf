"""Warnings and notes about particular rows, which a selection narrows to the rows that it keeps."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from tagbayes.data.account import spell_rows

if TYPE_CHECKING:
    from tagbayes.data.tags import TagData


class RowRemark(str):
    """Text that names some rows of a file, and remembers which."""

    before: str
    after: str
    source: str
    rows: NDArray[np.int64]


def about_rows(before: str, source: str, rows: Any, after: str) -> RowRemark:
    """Return text with some rows of the file `source` spelt out between its two parts."""
    rows = np.unique(rows)
    remark = RowRemark(f"{before}{spell_rows(rows, 5)}{after}")
    remark.before, remark.after, remark.source, remark.rows = before, after, Path(source).name, rows
    return remark


def narrow_remarks(whole: "TagData", selected: "TagData") -> "TagData":
    """Take out of a selection's warnings and notes the rows that it has left behind."""

    def held(tags: "TagData", source: str) -> Any:
        frames = (tags.releases, tags.source), (tags.returns, tags.returns_source)
        return np.concatenate([[], *(frame["row"] for frame, name in frames if name == source)])

    def narrowed(remarks: Iterable[str]) -> Iterable[str]:
        for remark in remarks:
            if not isinstance(remark, RowRemark):
                yield remark
                continue
            was, still = (np.isin(remark.rows, held(t, remark.source)) for t in (whole, selected))
            # A row that was set aside earlier goes with the rest of the remark's rows.
            if still.any() or not was.any():
                rows = remark.rows[still | ~was]
                yield about_rows(remark.before, remark.source, rows, remark.after)

    notes, warnings = (tuple(narrowed(each)) for each in (selected.notes, selected.warnings))
    return replace(selected, notes=notes, warnings=warnings)
