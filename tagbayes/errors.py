"""The package's errors and warnings, and the phrases that their messages share."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from typing import Any


class TagBayesError(Exception):
    """Base class of every error that tagbayes raises on purpose."""


class InputError(TagBayesError, ValueError):
    """Data or settings that cannot be used. The message gives place, value and remedy."""


class MissingPriorError(InputError):
    """A quantity without a prior. A model can be made so, since a joint model may supply it."""


class FitError(TagBayesError, RuntimeError):
    """A fit that could produce no result."""


class MissingCodeError(FitError):
    """A saved fit's model that cannot be built without a user's function, class or PyMC model."""


class TagBayesWarning(UserWarning):
    """Something that a reader of the results should know."""


class ConvergenceWarning(TagBayesWarning):
    """A fit whose estimates cannot be trusted yet."""


def listing(items: Iterable[object], most: int = 12) -> str:
    """Join items with commas, counting those past the first `most`."""
    words = [str(item) for item in items]
    rest = f" and {len(words) - most:,} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def unknown(what: str, value: object, valid: Iterable[object]) -> InputError:
    """Make the error for a name that is not among the valid ones."""
    names = [str(name) for name in valid]
    by_lower = {name.lower(): name for name in names}
    close = get_close_matches(str(value).lower(), by_lower, n=1)
    hint = f" Did you mean {by_lower[close[0]]!r}?" if close else ""
    choice = f"Choose from: {listing(names, 60)}." if names else "There are none to choose from."
    return InputError(f"Unknown {what} {value!r}.{hint} {choice}")


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put `place` in front of the message of any `InputError` raised inside."""
    try:
        yield
    except InputError as error:
        kind = MissingPriorError if isinstance(error, MissingPriorError) else InputError
        raise kind(f"{place}: {error}") from None


def read_plainly[T](reader: Callable[[Any], T], source: object) -> T:
    """Read a model's data without settings, and say where to give any that an error names."""
    try:
        return reader(source)
    except InputError as error:
        if " = " not in str(error):
            raise
        remedy = f"Give such settings to tagbayes.{reader.__name__}, and its result to the model."
        raise InputError(f"{error} {remedy}") from None
