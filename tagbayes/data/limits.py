"""Limits on the size of input, far above real use, so that a damaged file is refused at once."""

from tagbayes.errors import InputError

LIMITS = {
    "fish": 20_000_000,
    "rows": 20_000_000,
    "bytes": 2_000_000_000,
    "release groups": 1_000_000,
    "length bins": 10_000,
    "regions": 100,
    "fisheries": 1000,
}


def check_size(place: object, count: float, of: str) -> None:
    """Refuse a count that is past its limit."""
    if count > LIMITS[of]:
        raise InputError(
            f"{place}: {count:,.0f} {of} is past the limit of {LIMITS[of]:,}. Check for a typing "
            "slip or a damaged file; otherwise analyse the data in parts."
        )
