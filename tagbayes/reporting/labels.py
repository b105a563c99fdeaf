"""Keeping labels legible in any script: by a font that has them, or else by a numbered key."""

import re
import unicodedata
import warnings
from functools import cache
from typing import Any

from matplotlib import font_manager, rcParams
from matplotlib.text import Text

from tagbayes.errors import TagBayesWarning

#: The usual fonts of Linux, macOS and Windows for Japanese, Chinese, Korean and some other scripts.
FALLBACK_FAMILIES = (
    "Noto Sans CJK JP, Noto Sans JP, IPAexGothic, IPAGothic, Hiragino Sans, Yu Gothic, Meiryo, "
    "MS Gothic, Microsoft YaHei, WenQuanYi Zen Hei, Droid Sans Fallback, Malgun Gothic, "
    "NanumGothic, Noto Sans Thai, Leelawadee UI, Nirmala UI, Arial Unicode MS, STIXGeneral"
).split(", ")
# The words that no font can draw. Each keeps its number, so that all figures agree.
_numbers: dict[str, int] = {}


def legible(label: str) -> str:
    """Return a label in which any word that Matplotlib cannot draw is a number, such as [1]."""
    return re.sub(r"[^\x00-\x7f]+", _word, unicodedata.normalize("NFC", label))


def apply_fonts(figure: Any) -> None:
    """Give the families that `legible` has added to the text that a figure already had."""
    for text in figure.findobj(Text):
        text.set_fontfamily(rcParams["font.family"])


def key_to(figure: Any) -> str:
    """Return a sentence to add to a caption, that says what a drawn figure's numbers stand for."""
    shown = set(re.findall(r"\[(\d+)\]", " ".join(t.get_text() for t in figure.findobj(Text))))
    key = "; ".join(f"[{n}] is {word}" for word, n in _numbers.items() if str(n) in shown)
    return f" In the labels, {key}." if key else ""


def _word(match: re.Match[str]) -> str:
    """Return a word, with any family that it needs added to ``font.family``; or else its number."""
    word, families = match[0], list(rcParams["font.family"])
    lacking = {ord(letter) for letter in word if unicodedata.category(letter) != "Cf"}
    for family in [*families, *FALLBACK_FAMILIES]:
        # Matplotlib complains at every label of each family in its list that is not installed.
        if lacking and lacking & _letters(family):
            lacking -= _letters(family)
            families.append(family)
    if not lacking:
        rcParams["font.family"] = list(dict.fromkeys(families))
        return word
    number = _numbers.setdefault(word, len(_numbers) + 1)
    warnings.warn(
        f"Matplotlib's fonts cannot draw {word}, so figures show it as [{number}]. Name a font "
        "that can in its setting font.family.",
        TagBayesWarning,
        stacklevel=1,
    )
    return f"[{number}]"


def _letters(family: str) -> frozenset[int]:
    try:
        wanted = font_manager.FontProperties(family=[family])
        return _letters_in(font_manager.findfont(wanted, fallback_to_default=False))
    except ValueError:  # it is not installed
        return frozenset()


@cache
def _letters_in(file: str) -> frozenset[int]:
    return frozenset(font_manager.get_font(file).get_charmap())
