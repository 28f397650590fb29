"""Table 1 of Zunino et al. (2009): two methods under four priors, and then the semiblind alternation."""

import math

import numpy as np
import torch
from matplotlib.figure import Figure
from torch import Tensor

from magnn.commands.run import Run
from magnn.data_gen.noise import white_noise
from magnn.errors import require
from magnn.physics.layer import LayerOperator
from magnn.report.charts import save_figure
from magnn.solvers.problem import Problem
from magnn.solvers.readings import Layer, Readings, unbinned
from magnn.solvers.semiblind import semiblind
from magnn.solvers.solver import Solver
from magnn.survey import Field, Grid, Sensor, Setup

LAYER = Layer(Setup(Field(47_000, 60), Sensor("total", (0.0,))), top=1.5, thickness=1.0)
CELL, SIDE = 0.125, 256
PEAK = 23.2  # nT: the paper's greatest reading, which sets the walls' magnetization
# The paper's plan is only a picture. Ours has its size and its kind: west, east, south and north edges, in metres.
WALLS = (
    (11.0, 21.0, 22.5, 23.5),
    (20.0, 21.0, 12.0, 22.5),
    (11.0, 12.0, 17.5, 22.5),
    (11.0, 12.0, 8.5, 14.5),
    (12.0, 17.5, 8.5, 9.5),
    (15.5, 16.5, 18.5, 22.5),
    (15.0, 20.0, 14.5, 15.5),
    (19.5, 21.0, 8.5, 9.875),
)
# Error in % and iterations, for each of the paper's α from the greatest down.
PAPER = {
    "isra": {
        "none": [(42.2, 856)],
        "tikhonov": [(38.9, 4072), (39.0, 8632), (41.8, 1023)],
        "tv": [(40.4, 84_334), (37.2, 19_487), (34.5, 10_553)],
        "mgs": [(40.1, 578), (38.4, 956), (40.4, 1352)],
    },
    "landweber": {
        "none": [(38.4, 1119)],
        "tikhonov": [(39.1, 2244), (38.6, 1615), (38.4, 1204)],
        "tv": [(34.4, 100_000), (32.8, 48_027), (35.3, 1388)],
        "mgs": [(35.7, 842), (36.2, 854), (37.7, 550)],
    },
}
_LOOK_EVERY = 10  # iterations
_PAST_THE_BEST = 1.02  # a run ends once its error has risen this far


class _Trial:
    """The modelled survey, and the scoring of plans against its truth."""

    def __init__(self, noise: float, cell: float, seed: int) -> None:
        plan = torch.zeros(SIDE, SIDE)
        for west, east, south, north in WALLS:
            plan[round(south / CELL) : round(north / CELL), round(west / CELL) : round(east / CELL)] = 1
        exact = LayerOperator(LAYER.setup, (CELL, CELL), (SIDE, SIDE), LAYER.top, LAYER.top + LAYER.thickness)(plan)
        grid = Grid((exact * PEAK / exact.max()).numpy(), (CELL, CELL))
        self.truth: Tensor = plan * PEAK / exact.max()
        self.readings = grid.with_values(grid.values + white_noise(np.random.default_rng(seed), grid, noise))
        whole = Readings.from_grid(self.readings, noise)
        self.block = whole.block_for(cell)
        view = whole.binned(self.block)
        operator = LAYER.operator(view.spacing, view.shape).float()
        self.problem = Problem(view.values + view.level, operator, view.spacing, view.noise, lower=0.0)

    def score(self, plan: Tensor) -> tuple[float, Tensor]:
        """The error in % (equation 30), and the plan on the survey's grid."""
        fine = unbinned(plan, self.block, (SIDE, SIDE))
        return 100 * float((fine - self.truth).norm() / self.truth.norm()), fine

    def best(self, solver: Solver) -> tuple[float, int, Tensor]:
        """The least error that a solver passes through, with its iteration and plan: the paper's way to stop."""
        best = math.inf, 0, self.truth
        for done, plan in solver.iterate(self.problem):
            if done % _LOOK_EVERY == 0 or done == solver.iterations:
                error, fine = self.score(plan)
                if error > _PAST_THE_BEST * best[0]:
                    break
                best = (error, done, fine) if error < best[0] else best
        return best


def execute(run: Run) -> None:
    """Print our Table 1 beside the paper's, and draw the best plan of each method and prior."""
    study = run.settings.study
    weights = study["weights"]
    require(
        isinstance(weights, list) and len(weights) == 3 and all(isinstance(w, int | float) for w in weights),
        f"study.weights={weights} is impossible. Give three numbers, such as [3,1,0.3].",
    )
    for key, kind in (("iterations", int), ("cell", int | float), ("noise", int | float), ("start", int | float)):
        require(isinstance(study[key], kind) and 0 < study[key] < 1e9, f"study.{key}={study[key]} must be over 0.")
    if run.paths:
        run.warn("experiment=zunino2009 models its own ground, so the files that were named are not used.")
    trial = _Trial(study["noise"], study["cell"], run.settings.seed)
    cases = [(prior, at) for prior, results in PAPER["isra"].items() for at in range(len(results))]
    rows, plans = [], dict[str, tuple[float, Tensor]]()
    with run.progress("Table 1") as progress:
        for prior, at in cases:
            row = {"prior": prior, "weight": None if prior == "none" else weights[at]}
            for method, title in (("isra", "ISRA"), ("landweber", "Landweber")):
                error, done, plan = trial.best(Solver(method, prior, study["iterations"], weight=weights[at]))
                theirs = "{:.1f} ({})".format(*PAPER[method][prior][at])
                row |= {title: f"{error:.1f} ({done})", f"{title} in the paper": theirs}
                if error < plans.get(name := f"{title}, {prior}", (math.inf,))[0]:
                    plans[name] = error, plan
            rows.append(row)
            progress(len(rows), len(cases))
    run.say("Least error in %, and the iteration that reached it:")
    run.table("table1", rows)
    run.results["errors"] = {name: error for name, (error, _) in plans.items()}
    run.table("other_methods", _other_methods(run, trial))
    save_figure(_figure(trial, plans), run.folder / "figures" / "plans.png")


def _other_methods(run: Run, trial: _Trial) -> list[dict[str, object]]:
    start, tops = Layer(LAYER.setup, run.settings.study["start"]), torch.arange(5, 41, dtype=torch.float64) / 10
    with run.progress("semiblind") as progress:
        blind = semiblind(trial.problem, start, tops, progress=progress)
    default = Solver(sparsity=1.0)(trial.problem)
    found = (
        (f"semiblind, from {start.top:g} m", blind.tops[-1], trial.score(blind.magnetization)[0]),
        ("semiblind in the paper, from 1.5 m", 1.5, 40.0),
        ("magnn's default solver, depth given", LAYER.top, trial.score(default)[0]),
    )
    return [dict(zip(("method", "top, m", "error, %"), row, strict=True)) for row in found]


def _figure(trial: _Trial, plans: dict[str, tuple[float, Tensor]]) -> Figure:
    figure = Figure(figsize=(12, 6.2), layout="constrained")
    panels = figure.subplots(2, 5, subplot_kw={"xticks": [], "yticks": []}).T.ravel()
    ruin = np.s_[48:208, 64:192]
    panels[0].imshow(trial.readings.values[ruin], "gray_r", origin="lower")
    panels[0].set_title("readings")
    maps = {"truth": trial.truth}
    maps |= {f"{name}: {error:.1f}%": plan for name, (error, plan) in plans.items()}
    for axes, (title, plan) in zip(panels[1:], maps.items(), strict=True):
        image = axes.imshow(plan.numpy()[ruin], "gray_r", origin="lower", vmin=0, vmax=1.3 * float(trial.truth.max()))
        axes.set_title(title)
    figure.colorbar(image, ax=panels, label="A/m")
    return figure
