"""Keeping labels legible in any script: by another installed font, or else by a numbered key."""

import re
import unicodedata
import warnings
from contextlib import suppress
from functools import cache
from itertools import groupby
from typing import Any

from matplotlib import font_manager, rcParams
from matplotlib.text import Text

from tagbayes.errors import TagBayesWarning

# The words that no font can draw. Each keeps its number, so that all figures agree.
_numbers: dict[str, int] = {}


def legible(label: str) -> str:
    """Return a label in which any word that no installed font can draw is a number, such as [1].

    A font that is needed joins Matplotlib's ``font.family``, behind those that are there.
    """
    if label.isascii():
        return label
    parts = []
    for drawn, letters in groupby(unicodedata.normalize("NFC", label), _find_font):
        word = "".join(letters)
        if not drawn:
            number = _numbers.setdefault(word, len(_numbers) + 1)
            caution = f"No installed font can draw {word}, so figures show it as [{number}]."
            warnings.warn(caution, TagBayesWarning, stacklevel=1)
            word = f"[{number}]"
        parts.append(word)
    return "".join(parts)


def apply_fonts(figure: Any) -> None:
    """Give the fonts that `legible` has found to the text that a figure already had."""
    for text in figure.findobj(Text):
        if text.get_fontfamily() != rcParams["font.family"]:
            text.set_fontfamily(rcParams["font.family"])


def key_to(figure: Any) -> str:
    """Return a sentence to add to a caption, that says what a drawn figure's numbers stand for."""
    shown = set(re.findall(r"\[(\d+)\]", " ".join(t.get_text() for t in figure.findobj(Text))))
    key = "; ".join(f"[{n}] is {word}" for word, n in _numbers.items() if str(n) in shown)
    return f" In the labels, {key}." if key else ""


def _find_font(letter: str) -> bool:
    """Tell whether a letter can be drawn, adding a font for it if need be."""
    families = rcParams["font.family"]
    if letter.isascii() or unicodedata.category(letter) == "Cf":
        return True
    if any(ord(letter) in _letters(family) for family in families):
        return True
    if other := _family_with(letter):
        rcParams["font.family"] = [*families, other]
    return bool(other)


@cache
def _family_with(letter: str) -> str | None:
    fonts = [font for font in font_manager.fontManager.ttflist if font.style == "normal"]
    # Matplotlib's font of last resort has a box for every letter.
    names = {font.name for font in fonts if "lastresort" not in font.name.lower().replace(" ", "")}
    ranked = sorted(names, key=lambda name: ("Sans" not in name and "Gothic" not in name, name))
    return next((name for name in ranked if ord(letter) in _letters(name)), None)


@cache
def _letters(family: str) -> frozenset[int]:
    with suppress(OSError, RuntimeError, ValueError):  # the font is absent, or cannot be scaled
        path = font_manager.findfont(
            font_manager.FontProperties(family=[family]), fallback_to_default=False
        )
        return frozenset(font_manager.get_font(path).get_charmap())
    return frozenset()
