"""The one contrast that stands for a map's features."""

import math

import numpy as np

from magnn.survey import DepthMap, Kind


def possible_contrast(contrast: float) -> float:
    """Return the nearest SI contrast of the same sign that a `Soil` may have."""
    return math.copysign(min(max(abs(contrast), 1e-6), 0.5), contrast)


def usual_contrast(result: DepthMap, kind: Kind) -> float | None:
    """Return the median SI contrast of the cells of a kind that have its commoner sign, or None if there are none."""
    if result.kind is None or result.contrast is None:
        return None
    values = result.contrast.values[result.kind.values == kind]
    values = values[np.isfinite(values)]
    if not values.size:
        return None
    sign = 1 if (values > 0).mean() > 0.5 else -1
    return sign * possible_contrast(float(np.median(abs(values[sign * values >= 0]))))
