"""The flags of a MULTIFAN-CL run, which say what the rows of its .ini file mean."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from tagbayes.data.readers.number_stream import NumberStream
from tagbayes.errors import InputError


@dataclass(frozen=True)
class Flags:
    """Those ``age`` and ``parest`` flags that are known, by number, and their ``source``.

    A whole .par file also has the flags (row, flag) of each ``fish``ery and ``tag`` release group.
    """

    age: dict[int, int]
    parest: dict[int, int]
    source: str = ""
    fish: NDArray[np.int64] | None = None
    tag: NDArray[np.int64] | None = None


def read_par(path: Path, ages: int, encoding: str | None = None) -> Flags:
    """Read the flags at the head of a .par file, whose run must have so many age classes."""
    stream = NumberStream(path, encoding)
    # Older versions have 200 parest flags, and newer ones 400. Each set is on a line of its own.
    count = int((stream.lines == stream.lines[:1].sum()).sum())
    if count < 200:
        raise InputError(f"{path} does not begin with a line of parest flags. Give a .par file.")
    parest = stream.read(stream.take(count, "the parest flags"), "a flag", -1e12)
    if stream.numbers[where := stream.take(1, "the age classes")[0]] != ages:
        raise stream.fault(where, True, f"age classes are not the {ages} of the .ini file")
    age = stream.read(stream.take(200, "the age flags"), "a flag", -1e12)
    numbered = (dict(enumerate(each.tolist(), 1)) for each in (age, parest))
    return Flags(
        next(numbered), next(numbered), path.name, _rows(stream, "fish"), _rows(stream, "tag")
    )


def _rows(stream: NumberStream, kind: str) -> NDArray[np.int64] | None:
    """Read the lines of flags under a heading, if the file has it."""
    starts = [start for start, _, _ in stream.comments(rf"^\s*{kind} flags\s*$")]
    if not starts or starts[0] >= len(stream.numbers):
        return None
    ends = (start for start, _, _ in stream.comments("") if start > starts[0])
    where = np.arange(starts[0], next(ends, len(stream.numbers)))
    width = int((stream.lines[where] == stream.lines[where[0]]).sum())
    if len(where) % width:
        raise stream.fault(where[-1], True, f"ends a line that lacks some of its {width} flags")
    return stream.read(where.reshape(-1, width), "a flag", -1e12)


def last_par(folder: Path) -> Path | None:
    """Return the .par file of a run's last phase, if there is any."""

    def phase(path: Path) -> tuple[bool, list[int], str]:
        return "final" in path.stem.lower(), [*map(int, re.findall(r"\d+", path.stem))], path.name

    return max((p for p in folder.iterdir() if p.suffix.lower() == ".par"), key=phase, default=None)
