"""Making a model again from the record of it that a fit holds."""

import json
from collections.abc import Mapping
from typing import Any

from tagbayes.models.base import AbstractModel
from tagbayes.models.registry import model_class


def rebuild(data: Any, record: Mapping[str, Any]) -> AbstractModel:
    """Return the model of which `AbstractModel.record` gave this record."""
    restore, described = model_class(record["kind"]).restore, record["model"]
    # What was left to its default follows other settings in `replace`, if it is still the same.
    model = restore(data, described | dict.fromkeys(record["defaulted"]))
    now = json.loads(json.dumps(model.describe()))
    if any(now.get(name) != value for name, value in described.items()):
        model = restore(data, described)
    remarks = {key: record[key] for key in ("cannot_build", "superseded") if key in record}
    vars(model)["_remarks"] = remarks
    return model
