"""The lines of a starter analysis file."""

import json
from collections.abc import Mapping
from typing import Any


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        pairs = (
            f"{k if str(k).isidentifier() else _toml(str(k))} = {_toml(v)}"
            for k, v in value.items()
        )
        return f"{{ {', '.join(pairs)} }}"
    return json.dumps(value, ensure_ascii=False, default=str)


def line(key: str, value: Any, remark: str = "") -> str:
    """Return a setting, with any remark after it."""
    setting = f"{key} = {_toml(value)}"
    return f"{setting:<34} # {remark}" if remark else setting
