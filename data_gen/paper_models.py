"""The training and test models of Bescoby, Cawley and Chroston (2006).

The paper gives sizes, depths and susceptibilities, but no plans or layer boundaries in figures: those are magnn's own.
"""

import numpy as np
from scipy import ndimage

from magnn.data_gen.body import Body
from magnn.data_gen.chance import Random
from magnn.data_gen.scenes import Scene
from magnn.data_gen.shapes import CELL, Plan
from magnn.survey import Soil

DEPTHS = (0.2, 0.3, 0.4, 0.5, 0.6, 0.7)  # m, to the wall tops of the six training models
FLOOR = 1.2  # m
MODEL_SIZE, HOUSE_SIZE = 10.0, 20.0  # m
# Top and bottom in metres, and SI susceptibility. The paper prints 10⁻⁸, which would leave no anomaly to measure.
LAYERS = ((0.0, 0.25, 82e-5), (0.25, 0.55, 64e-5), (0.55, 0.9, 45e-5), (0.9, FLOOR, 18e-5))
RUBBLE, LIMESTONE = 200e-5, 0.0  # SI
RUBBLE_TOP, RUBBLE_REACH = 0.95, 0.75  # m: below ground, and out from the faces of the walls
UNEVENNESS = 0.05  # m either way


def depth_model(rng: Random, top: float) -> Scene:
    """Return a training model: walls 1.4 to 1.7 m thick at depth `top`, with a doorway, a step and a pilaster."""
    plan = _plan(MODEL_SIZE)
    plan.bar(2 + 1.25j, 2 + 8.5j, 1.5, top)
    plan.bar(2 + 7.8j, 5 + 7.8j, 1.4, top)
    plan.bar(6.25 + 7.8j, 10 + 7.8j, 1.4, top)
    plan.bar(2 + 2.1j, 5.5 + 2.1j, 1.7, top)
    plan.bar(5.5 + 2.1j, 8.3 + 2.1j, 1.7, top + 0.1)
    plan.bar(7.5 + 0j, 7.5 + 4.75j, 1.6, top + 0.1)
    plan.bar(2 + 5j, 3.4 + 5j, 0.8, top)
    return _bury(rng, plan)


def roman_house(rng: Random) -> Scene:
    """Return the test model: a house with most walls at 0.3 m, and thicker walls and pillars that training lacks."""
    plan = _plan(HOUSE_SIZE)
    plan.bar(2.5 + 1.75j, 2.5 + 18.25j, 1.5, 0.3)
    plan.bar(17.25 + 1.75j, 17.25 + 18.25j, 2.1, 0.3)
    plan.bar(2.5 + 17.5j, 17.25 + 17.5j, 1.5, 0.3)
    plan.bar(2.5 + 2.5j, 9 + 2.5j, 1.5, 0.3)
    plan.bar(11 + 2.5j, 17.25 + 2.5j, 1.5, 0.5)
    plan.bar(2.5 + 12.5j, 4.75 + 12.5j, 1.4, 0.3)
    plan.bar(6 + 12.5j, 13.5 + 12.5j, 1.4, 0.3)
    plan.bar(8 + 12.5j, 8 + 17.5j, 2.0, 0.3)
    plan.bar(12.8 + 12.5j, 12.8 + 17.5j, 1.4, 0.6)
    for centre in (x + 1j * y for x in (6.5, 9.75, 13) for y in (6, 9)):
        plan.bar(centre - 0.45, centre + 0.45, 0.9, 0.3)
    return _bury(rng, plan)


def _plan(size: float) -> Plan:
    side = round(size / CELL) + 1
    return Plan((side, side))


def _bury(rng: Random, plan: Plan) -> Scene:
    """Level layers have no anomaly of their own. They count through the soil that walls and rubble displace."""
    depth = (plan.depth + rng.uniform(-UNEVENNESS, UNEVENNESS, plan.depth.shape)).astype(np.float32)
    soil = np.isnan(depth)
    rubble = np.where(soil & (ndimage.distance_transform_edt(soil) * CELL <= RUBBLE_REACH), RUBBLE_TOP, np.nan)
    bodies = tuple(
        Body(np.maximum(top, upper), lower, material - host)
        for top, material in ((depth, LIMESTONE), (rubble, RUBBLE))
        for upper, lower, host in LAYERS
    )
    return Scene(Soil("walls", floor=FLOOR), depth, bodies)
