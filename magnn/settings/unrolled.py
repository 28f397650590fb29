"""Settings for learned unrolled solvers."""

from dataclasses import dataclass

from magnn.settings.declare import setting


@dataclass
class UnrolledSettings:
    name: str = setting("unrolled", "set by model=NAME")
    method: str = setting("admm", "the iteration to unroll, under the chosen prior: admm, landweber or isra")
    iterations: int = setting(20, "iterations, each with step sizes and weights of its own")
    segment: int = setting(0, "iterations between stored states, to fit long unrolls in memory; 0 stores all")
    layers: int = setting(400, "modelled layers to learn from")
    steps: int = setting(1000, "optimiser steps, of one layer each")
    learning_rate: float = setting(0.03, "Adam's first learning rate")
