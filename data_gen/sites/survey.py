"""Surveying a modelled site: its readings with all their faults, and its truth."""

import math
from dataclasses import dataclass, replace

import numpy as np
import torch
from scipy import ndimage

from magnn.data_gen.chance import Random, log_uniform, mostly
from magnn.data_gen.faults import spoil
from magnn.data_gen.noise import iron_noise, scollar_noise
from magnn.data_gen.scenes import read_at_stations
from magnn.data_gen.sites.ground import Ground
from magnn.data_gen.sites.iron import surface_iron
from magnn.data_gen.sites.strata import CELL, SHAPE, WAVENUMBERS
from magnn.physics.amplitude import typical_anomaly
from magnn.survey import Array, Grid, Kind, Setup, Soil
from magnn.survey.kind import SOLIDS

_MARGIN = 15  # cells of ground on each side that are not surveyed
_SURVEYED = np.s_[..., _MARGIN : SHAPE[0] - _MARGIN - 1, _MARGIN : SHAPE[1] - _MARGIN - 1]
_USUAL_CONTRAST = 6e-4  # SI: the yardstick of noise, on a site of gain 1


@dataclass(frozen=True, eq=False)
class ModelledSurvey:
    """Readings in nT over ground whose truth is known.

    `kind` holds the codes of `Kind`. `top` and `base` are metres below ground and `contrast` is SI, all three NaN
    where there is nothing or iron. `clipped` is 1 or -1 for each reading that sits at a bound, or None.
    The rest is what a surveyor could measure, or None: the usual contrasts of the walls and of the cuts' fills, the
    depth of the walls' floor, and the depth at which cuts begin.
    """

    readings: Grid
    setup: Setup
    kind: Grid
    top: Grid
    base: Grid
    contrast: Grid
    clipped: Array | None = None
    wall_contrast: float | None = None
    cut_contrast: float | None = None
    floor: float | None = None
    topsoil: float | None = None


def survey_ground(
    rng: Random,
    ground: Ground,
    setup: Setup,
    spacing: tuple[float, float],
    own_noise: list[Grid] | None = None,
    gain: float | None = None,
    rough: bool | None = None,
) -> ModelledSurvey:
    """Survey the middle 40 m of the ground at `spacing` (dx, dy) in metres.

    Each survey scales the kinds' contrasts afresh and buries the site a little, so one ground serves many. `gain` is a
    factor on all contrasts, which otherwise runs from 0.15 to 20; with one, the depths and contrasts are left as they
    are. `own_noise` holds samples of a real survey's noise, which takes the place of most of the modelled noise.
    `rough` chooses between ground with little but plain noise, and ground as ugly as real ground.
    """
    site, fixed = ground.character, gain is not None
    gain = gain or _random_gain(rng, ground.layout)
    gains = gain * np.exp((0 if fixed else 0.3) * rng.normal(size=len(SOLIDS)))
    gains[SOLIDS.index(Kind.BURNT)] *= gain**-0.4  # fired clay is magnetic on any soil
    burial = 0.0 if fixed else rng.uniform(0, 0.04) if rng.random() < 0.94 else rng.uniform(0.04, 0.7)
    anomaly = typical_anomaly(setup, Soil()) * _USUAL_CONTRAST * gain
    if rough is None:
        rough = rng.random() < (
            0.25 if own_noise else 0.9 if ground.layout == "fort" else 0.65 if site.variety else 0.35
        )

    lift = WAVENUMBERS.lift(setup)
    scales = torch.tensor(gains * setup.field.magnetization(), dtype=torch.float32)[:, None, None]
    walls, cuts, burnt, spreads = ground.solids * scales
    features = (walls + cuts + spreads) * WAVENUMBERS.direction_factor(setup.magnetization_direction)
    features += burnt * WAVENUMBERS.direction_factor(_older_field(rng, setup))
    shares = _clutter_shares(rng, ground.layout, rough)
    clutter = torch.view_as_real(ground.clutter) * lift[..., None]
    deviations = torch.linalg.vector_norm(clutter.flatten(1), dim=1) * math.sqrt(2) / math.prod(SHAPE)  # by Parseval
    weights = torch.tensor(shares, dtype=torch.float32) * anomaly / deviations.clamp_min(1e-20)
    spectrum = torch.view_as_complex(torch.tensordot(weights, clutter, 1))
    spectrum *= WAVENUMBERS.direction_factor(setup.magnetization_direction)
    features *= torch.exp(-WAVENUMBERS.radial * burial)
    spectrum += (features + ground.pipe[0] if ground.pipe else features) * lift
    field = torch.fft.irfft2(spectrum * WAVENUMBERS.direction_factor(setup.sensor_direction), SHAPE).numpy()
    grid = read_at_stations(field[_SURVEYED], CELL, spacing)

    white = anomaly * gain**-0.5 * (0.02 if own_noise else mostly(rng, (0.05, 0.35), (0.005, 0.6)))
    noise = math.hypot(white, anomaly * math.hypot(*shares[:2]), 0.25 * anomaly)
    iron, places = surface_iron(rng, grid, setup, noise)
    values = grid.values + iron
    if rough and rng.random() < 0.35:  # nails and slag, too small to tell from the soil
        rarity = min(0.6 / (setup.sensor.heights[0] + 0.3), 1) ** 2
        density = rarity * min(log_uniform(rng, 0.02, 0.2), math.prod(spacing))  # fine grids are slow to fill
        values += iron_noise(rng, grid, setup, density, anomaly * log_uniform(rng, 0.15, 1), rng.uniform(0.5, 0.9))
    if own_noise:
        values += scollar_noise(rng, grid, own_noise) * log_uniform(rng, 0.7, 1.4)
    readings, clipped = spoil(rng, grid.with_values(values), anomaly, white, rough)

    kind, (top, base, contrast) = ground.kind[_SURVEYED].copy(), ground.depths[_SURVEYED]
    by_kind = np.zeros(len(Kind), np.float32)
    by_kind[list(SOLIDS)] = gains
    truth = np.stack([top + burial, base + burial, contrast * by_kind[kind]])
    marked = _near(np.concatenate([places, ground.pipe[1] - _MARGIN * CELL]) if ground.pipe else places, kind.shape)
    kind[marked], truth[:, marked] = Kind.IRON, np.nan
    true_kind, true_top, true_base, true_contrast = (Grid(values, (CELL, CELL)) for values in (kind, *truth))
    survey = ModelledSurvey(readings, setup, true_kind, true_top, true_base, true_contrast, clipped)
    if site.variety and not fixed and rng.random() < 0.65:  # where features differ, people seldom give one figure
        return replace(survey, topsoil=site.topsoil + burial if rng.random() < 0.15 else None)
    return replace(
        survey,
        wall_contrast=site.masonry * float(by_kind[Kind.WALL]),
        cut_contrast=site.fill * float(by_kind[Kind.CUT]),
        floor=site.floor + burial,
        topsoil=site.topsoil + burial,
    )


def _random_gain(rng: Random, layout: str) -> float:
    """A factor on all of a site's contrasts. Centuries of fires make the soil of a town several times more magnetic."""
    if rng.random() < {"fort": 0.75, "town": 0.25}.get(layout, 0):
        return log_uniform(rng, 1.5, 12)
    return math.exp(0.55 * rng.normal()) if rng.random() < 0.6 else log_uniform(rng, 0.15, 20)


def _older_field(rng: Random, setup: Setup) -> tuple[float, float, float]:
    """The direction of the field when the kilns last cooled. It has wandered by some ten degrees since."""
    inclination = float(np.clip(setup.field.inclination + rng.normal(0, 8), -90, 90))
    return replace(setup, remanence=(inclination, setup.field.declination + rng.normal(0, 15))).magnetization_direction


def _clutter_shares(rng: Random, layout: str, rough: bool) -> list[float]:
    """The standard deviations of the topsoil, rough subsoil, furrows and geology, as shares of a typical anomaly."""
    lumps, chance = {"town": ((0.04, 0.6), 0.75), "fort": ((0.12, 0.9), 0.9)}.get(layout, ((0.04, 0.35), 0.4))
    return [
        mostly(rng, (0.04, 0.3), (0.005, 0.7)) if rough else log_uniform(rng, 0.01, 0.2),
        log_uniform(rng, *lumps) * (rough and rng.random() < chance),
        mostly(rng, (0.03, 0.25), (0.02, 0.6)) * (rng.random() < (0.35 if rough else 0.15)),
        mostly(rng, (0.03, 0.3), (0.02, 1.2)) * (rng.random() < (0.6 if rough else 0.3)),
    ]


def _near(places: Array, shape: tuple[int, ...]) -> Array:
    """True on the cells within about half a metre of any of the places (x, y)."""
    columns, rows = np.rint(places.T / CELL).astype(int)
    inside = (rows >= 0) & (rows < shape[0]) & (columns >= 0) & (columns < shape[1])
    marked = np.zeros(shape, bool)
    marked[rows[inside], columns[inside]] = True
    return np.asarray(ndimage.binary_dilation(marked, np.hypot(*np.mgrid[-2:3, -2:3]) < 2.1))
