"""The way in for tag data of every format."""

import os
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

from tagbayes.data.dates import read_date
from tagbayes.data.fish_table import read_fish_table
from tagbayes.data.mfcl import read_mfcl_tags
from tagbayes.data.table import TableSource, read_table
from tagbayes.data.tags import TagData
from tagbayes.errors import InputError, located


def read_tags(
    source: TableSource,
    *,
    columns: Mapping[str, str] | None = None,
    study_end: Any = None,
    length_bin: float | None = None,
    adjusted: bool | None = None,
    encoding: str | None = None,
) -> TagData:
    """Read tag releases and returns.

    Parameters
    ----------
    source : path or pandas.DataFrame
        A MULTIFAN-CL ``.tag`` file, or a table with one row per fish. A table has the columns
        ``release_date``, ``release_length`` (cm; needed only where size is used) and
        ``recapture_date`` (empty when not returned), and optionally ``programme``, ``region``,
        ``event``, ``tag_id``, ``tag_type``, ``tags``, ``recovered``, ``fleet``,
        ``recapture_length`` and ``count``.
    columns : mapping, optional
        A table's own headings, as in ``{"release_length": "rel_length_fl"}``.
    study_end : date or year, optional
        The last day on which a return could be seen. By default, the last date in the data.
    length_bin : float, optional
        Says that a table's lengths are the lower edges of bins of this width (cm).
    adjusted : bool, optional
        Whether releases are already reduced for initial shedding and tagging mortality. By
        default, true of ``.tag`` files and false of tables.
    encoding : str, optional
        The file's encoding, where it is not UTF-8 and has no byte-order mark.

    Returns
    -------
    TagData

    Examples
    --------
    >>> import pandas as pd
    >>> fish = {"release_date": 2019, "recapture_date": [2020, None], "count": [12, 88]}
    >>> read_tags(pd.DataFrame(fish))
    <TagData: 100 released, 12 returned; programmes all>
    """
    if length_bin is not None and not (isinstance(length_bin, Real) and 0 < length_bin < 1e3):
        raise InputError(f"length_bin = {length_bin!r} is not a width. Give one in cm, above 0.")
    if isinstance(source, str | os.PathLike) and Path(source).suffix.lower() == ".tag":
        if columns or length_bin:
            raise InputError(
                f"{source} states its own layout and length bins. Remove "
                f"{'columns' if columns else 'length_bin'}, which applies to tables only."
            )
        tags = read_mfcl_tags(Path(source).expanduser(), encoding)
    else:
        tags = read_fish_table(read_table(source, encoding), columns or {}, length_bin or 0.0)
    if study_end is not None:
        with located("study_end"):
            tags = replace(tags, study_end=read_date(study_end)[1])
    return tags if adjusted is None else replace(tags, adjusted=bool(adjusted))
