"""One sweep over solvers and priors under each launcher. They must give the same table."""

from pathlib import Path

from benchmarks.harness import Tables, run_magnn, site_words

SWEEP = ("-m", "solver=admm,landweber", "prior=none,tikhonov", "report.enabled=false")
LAUNCHERS = {"basic": (), "joblib": ("hydra.launcher.n_jobs=2",), "submitit_local": ()}


def measure(scratch: Path) -> Tables:
    """Return each run's misfit, with a column for each launcher."""
    rows: dict[str, dict[str, object]] = {}
    for name, words in LAUNCHERS.items():
        launcher = (f"hydra/launcher={name}", *words)
        record = run_magnn("deconvolve", scratch / name, *site_words("layer-1.5"), *SWEEP, *launcher)
        for run in record["tables"]["sweep"]:
            misfit = f"{run['misfit']:.6f}"
            rows.setdefault(run["run"], {"solver": run["solver"], "prior": run["prior"]})[name] = misfit
    return {"launchers": list(rows.values())}
