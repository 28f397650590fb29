"""A magnetic body between two surfaces."""

from dataclasses import dataclass

from magnn.survey import Array


@dataclass(frozen=True, eq=False)
class Body:
    """Ground of SI susceptibility `contrast` with its host, from depth `top` down to `bottom`, in metres.

    Each is a number or a map, and at least one depth is a map. The body is absent where a depth is NaN.
    """

    top: Array | float
    bottom: Array | float
    contrast: Array | float
