"""Making values fit for strict JSON."""

import math
from typing import Any


def json_safe(value: object) -> Any:
    """The value with None for each NaN and infinity, which JSON does not have."""
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, dict):
        return {key: json_safe(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [json_safe(each) for each in value]
    return json_safe(value.tolist()) if hasattr(value, "tolist") else value
