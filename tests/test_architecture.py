import ast
import subprocess
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
LAYERS = [
    {"survey", "settings", "conf", "checkpoints"},
    {"physics", "gridding", "radar_readers", "writers"},
    {"readers", "cleaning"},
    {"solvers", "surfaces", "radar", "data_gen"},
    {"networks", "report"},
    {"training"},
    {"commands"},
    {"experiments"},
    {"cli", "qgis_plugin"},
]
RANK = {package: rank for rank, packages in enumerate(LAYERS) for package in packages}
SOURCES = [*ROOT.glob("magnn/*/*.py"), *ROOT.glob("data_gen/*.py")]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module.split(".")


def test_imports_run_one_way():
    wrong = [
        f"{path.parent.name}/{path.name} imports {'.'.join(name)}"
        for path in SOURCES
        for name in imports(path)
        if name[0] == "magnn"
        and name[1:2] != [path.parent.name]
        and RANK.get("".join(name[1:2]), -1) >= RANK[path.parent.name]
    ]
    assert not wrong


def test_hydra_and_lightning_stay_in_their_packages():
    homes = {"hydra": "cli", "omegaconf": "cli", "lightning": "training"}
    assert not [
        path for path in SOURCES for name in imports(path) if homes.get(name[0], path.parent.name) != path.parent.name
    ]


def test_predict_waits_neither_for_lightning_nor_for_torchs_compiler():
    code = (
        "import sys, magnn.commands.predict as p; p.AnysiteCommittee.from_checkpoint(p.choose_checkpoint());"
        "sys.exit(bool({'lightning', 'torch._dynamo'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_the_wheel_names_every_package():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    assert {f"magnn.{path.parent.name}" for path in SOURCES} <= set(listed)
