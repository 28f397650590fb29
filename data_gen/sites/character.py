"""What the features of one site have in common."""

import math
from dataclasses import dataclass

from magnn.data_gen.chance import Random, log_uniform, mostly


@dataclass(frozen=True)
class Character:
    """Depths in metres, and SI contrasts before the survey scales them.

    Cuts begin at `topsoil`, and most walls stand on `floor` with the contrast `masonry`. `fill` is the cuts' contrast.
    `variety`, from 0 to 1, is how far single features stray from these.
    """

    topsoil: float
    floor: float
    masonry: float
    fill: float
    variety: float

    def strayed(self, rng: Random, value: float, spread: float) -> float:
        """Return `value` times a log-normal factor, whose logarithm has the standard deviation `spread` at most."""
        return value * math.exp(spread * self.variety * min(max(rng.normal(), -2.2), 2.2))


def random_masonry(rng: Random) -> float:
    """Return the contrast of limestone or sandstone, of fired brick or volcanic stone, or of mudbrick."""
    material = rng.random()
    if material < 0.65:
        return -log_uniform(rng, 3.5e-4, 1e-3)
    if material < 0.94:
        return log_uniform(rng, 6e-4, 2.5e-3)
    return math.copysign(log_uniform(rng, 2e-4, 5e-4), rng.random() - 0.5)


def random_character(rng: Random) -> Character:
    """Return a site's character. About one in four is as even as a textbook's."""
    return Character(
        topsoil=mostly(rng, (0.2, 0.5), (0.1, 1.2), 0.8),
        floor=mostly(rng, (0.85, 1.5), (0.6, 2.8), 0.8),
        masonry=random_masonry(rng),
        fill=log_uniform(rng, 4e-4, 1.5e-3) * (1 if rng.random() < 0.96 else -0.5),
        variety=0.0 if rng.random() < 0.25 else rng.uniform(0.2, 1),
    )
