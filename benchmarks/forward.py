"""The generator's forward model against Harmonica's sum over the same prisms."""

from pathlib import Path

import harmonica
import numpy as np

from benchmarks.harness import Tables, seconds
from magnn.data_gen.scenes import model_scene, random_scene
from magnn.survey import Array, Field, Sensor, Setup, Soil

SETUP = Setup(Field(46_000, 57, 3), Sensor("total", (0.3, 1.3)))
SPACING = (0.5, 0.5)


def _row(target: str) -> dict[str, object]:
    scene = random_scene(np.random.default_rng(1), Soil(target))
    cells = []
    for body in scene.bodies:
        top, bottom, contrast = np.broadcast_arrays(body.top, body.bottom, body.contrast)
        y, x = np.array(np.nonzero(present := bottom > top)) * scene.cell
        half = scene.cell / 2
        cells.append([x - half, x + half, y - half, y + half, -bottom[present], -top[present], contrast[present]])
    *edges, contrasts = np.concatenate(cells, axis=1)
    direction = np.ravel(harmonica.magnetic_angles_to_vec(1, SETUP.field.inclination, SETUP.field.declination))
    moments = tuple(np.outer(direction, contrasts * SETUP.field.magnetization()))
    ours = model_scene(scene, SETUP, SPACING)
    x, y = (part.ravel() for part in ours.centres())
    results: list[Array] = []

    def by_prisms(count: int) -> None:
        places = [(x[:count], y[:count], np.full(count, height)) for height in SETUP.sensor.heights]
        low, high = (harmonica.prism_magnetic(at, np.transpose(edges), moments, "b", parallel=False) for at in places)
        results.append(direction @ (np.array(low) - high))

    by_prisms(1)  # compiles Harmonica's loops
    theirs, mine = seconds(lambda: by_prisms(len(x))), seconds(lambda: model_scene(scene, SETUP, SPACING), 5)
    return {
        "scene": target,
        "prisms": len(contrasts),
        "readings": len(x),
        "Harmonica, s": theirs,
        "magnn, s": mine,
        "times faster": theirs / mine,
        "rms difference, %": float(
            100 * np.linalg.norm(ours.values.ravel() - results[-1]) / np.linalg.norm(results[-1])
        ),
    }


def measure(scratch: Path) -> Tables:
    return {"forward-speed": [_row("walls"), _row("ditches")]}
