"""The range of sites and instruments that the any-site committees learn from."""

import math

from magnn.data_gen.chance import Random, log_uniform, mostly
from magnn.survey import Field, Sensor, Setup

# Metres, but for the noise, which is a share of the target's typical anomaly.
RANGES = {
    "height": (0.1, 2.5),
    "upper_height": (0.4, 2.5),
    "separation": (0.3, 2.4),
    "coarse_spacing": (0.1, 1.0),
    "fine_spacing": (0.05, 1.0),  # the networks work at 0.25 m, so closer readings only average the noise down
    "floor": (0.6, 3.0),
    "topsoil": (0.1, 1.5),
    "noise": (0.0, 0.6),
}


def random_setup(rng: Random) -> Setup:
    """Return any field direction, bearing and sensor. Usual ones come up most."""
    inclination = rng.uniform(0, 90) if rng.random() < 0.35 else rng.uniform(45, 75)
    low, highest = mostly(rng, (0.17, 0.52), RANGES["height"], 0.85), RANGES["height"][1]
    high = min(low + mostly(rng, (0.5, 1.5), RANGES["separation"]), highest)
    paired = rng.random() < 0.75 and high - low >= RANGES["separation"][0]
    sensor = Sensor(
        "vertical" if rng.random() < (0.6 if paired else 0.2) else "total", (low, high) if paired else (low,)
    )
    return Setup(Field(50_000, math.copysign(inclination, rng.random() - 0.3)), sensor, rng.uniform(0, 360))


def random_spacing(rng: Random) -> tuple[float, float]:
    """Return (dx, dy) in metres, with the lines along either axis."""
    if rng.random() < 0.7:
        across = float(rng.choice([0.25, 0.5, 1.0], p=[0.14, 0.46, 0.4]))
        along = min(float(rng.choice([0.125, 0.25, 0.5, 1.0], p=[0.16, 0.43, 0.23, 0.18])), across)
    else:
        along, across = sorted(log_uniform(rng, *RANGES["coarse_spacing"]) for _ in range(2))
    return (across, along) if rng.random() < 0.5 else (along, across)
