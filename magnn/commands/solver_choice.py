"""The deconvolution solver that a run's settings name."""

from magnn.commands.run import Run
from magnn.errors import require
from magnn.networks.checkpoint import Checkpoint, load_checkpoint
from magnn.networks.unrolled import SHIPPED_SOLVER, unpack_solver
from magnn.solvers.priors import make_prior
from magnn.solvers.solver import Solver
from magnn.solvers.wiener import WienerFilter


def choose_solver(run: Run) -> tuple[Solver | WienerFilter, Checkpoint | None]:
    """Return the solver, with its checkpoint if it is a learned one. Settings that it cannot honour are refused."""
    given, prior = run.settings.solver, run.settings.prior
    if run.settings.checkpoint and not run.typed("solver"):
        given.name = "unrolled"
    require(
        given.name == "unrolled" or not run.settings.checkpoint,
        f"solver={given.name} has no use for a checkpoint. Leave it out, or use solver=unrolled.",
    )
    if given.name == "wiener":
        return _wiener(run), None
    _refuse(run, "solver.size")
    if given.name == "unrolled":
        return _learned(run)
    require(given.iterations is not None, "solver.iterations=null is impossible. Give a whole number from 1 up.")
    if given.stop == "auto":
        given.stop = "discrepancy" if prior.name == "none" else "count"
    penalty = make_prior(prior.name, prior.beta)
    if not penalty.on_slopes or (given.name, prior.name) == ("admm", "tv"):
        run.unused(f"with solver={given.name} and prior={prior.name}", "prior.beta")
    weights = {"weight": prior.weight, "sparsity": prior.sparsity, "step": given.step}
    return Solver(given.name, penalty, given.iterations, stop=given.stop, **weights), None


def _refuse(run: Run, *keys: str) -> None:
    for key in keys:
        require(not run.typed(key), f"{key} has no meaning for solver={run.settings.solver.name}. Leave it out.")


def _wiener(run: Run) -> WienerFilter:
    prior, size = run.settings.prior, run.settings.solver.size
    _refuse(run, "solver.iterations", "solver.stop", "solver.step", "prior.sparsity", "prior.beta")
    if not run.typed("prior"):
        prior.name, prior.sparsity = "tikhonov", 0.0
        run.assume("the filter is damped to suit the noise (prior=tikhonov; prior=none is the paper's filter).")
    require(
        prior.name in ("none", "tikhonov"),
        f"solver=wiener is a linear filter, and cannot take prior={prior.name}. Use prior=tikhonov or prior=none, "
        "or solver=admm.",
    )
    require(size is None or len(size) in (1, 2), f"solver.size={size} is impossible. Give a side, or [rows,columns].")
    weight = prior.weight if prior.name == "tikhonov" else 0
    return WienerFilter(None if size is None else (size[0], size[-1]), weight=weight)


def _learned(run: Run) -> tuple[Solver, Checkpoint]:
    prior = run.settings.prior
    _refuse(run, "solver.iterations", "solver.stop", "solver.step", "prior.sparsity", "prior.beta")
    checkpoint = load_checkpoint(run.settings.checkpoint or SHIPPED_SOLVER, "unrolled")
    assert checkpoint.path is not None
    run.used_checkpoint(checkpoint.path)
    solver, trained = unpack_solver(checkpoint), checkpoint.config["prior"]
    require(
        prior.name == trained or not run.typed("prior"),
        f"{checkpoint.path.name} was learned under prior={trained}, and cannot take prior={prior.name}. "
        f"Leave it out, or make another with `magnn train model=unrolled prior={prior.name}`.",
    )
    require(0 <= prior.weight < 1e12, f"prior.weight={prior.weight} is impossible. Give 0 or more.")
    solver.weight *= prior.weight
    prior.name, run.settings.solver.iterations = trained, solver.iterations
    return solver, checkpoint
