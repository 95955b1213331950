"""The folders import in one direction, stay small, and the light commands stay light."""

import ast
import subprocess
import sys
from collections import Counter, defaultdict
from functools import cache
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
MAY_IMPORT = {
    "data": set(),
    "schemas": {"data", "schemas"},
    "transforms": {"data", "schemas", "transforms"},
    "reports": {"data", "schemas", "transforms", "reports"},
    "flows": {"data", "schemas", "transforms", "reports", "flows"},
}
TOUCH_THE_WORLD = {"duckdb", "prefect", "distributed", "pathlib", "os", "shutil", "subprocess"}
MODULES = {
    ".".join(("sme_impact", *path.relative_to(ROOT).with_suffix("").parts)): path
    for folder in MAY_IMPORT
    for path in (ROOT / folder).rglob("*.py")
}
TREES = {name: ast.parse(path.read_text(encoding="utf-8")) for name, path in MODULES.items()}


@cache
def import_statements(module):
    return [n for n in ast.walk(TREES[module]) if isinstance(n, ast.Import | ast.ImportFrom)]


def imports(within="sme_impact"):
    """Each module under `within`, with each name that it imports, even inside a function."""
    for module in TREES:
        for node in import_statements(module) if module.startswith(within) else ():
            if isinstance(node, ast.Import):
                yield from ((module, alias.name) for alias in node.names)
            else:
                assert node.level == 0, f"{module} has a relative import"
                yield from ((module, f"{node.module}.{alias.name}") for alias in node.names)


def our_imports():
    for module, name in imports():
        if imported := next((each for each in (name, parent(name)) if each in MODULES), None):
            yield module, imported


def parent(name):
    return name.rpartition(".")[0]


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_a_folder_imports_only_what_lies_below_it(folder):
    ours = [each for each in imports(f"sme_impact.{folder}") if each[1].startswith("sme_impact")]
    assert [each for each in ours if each[1].split(".")[1] not in MAY_IMPORT[folder]] == []


def test_no_import_runs_in_a_circle_between_modules_or_between_folders():
    graph = defaultdict(set)
    for module, imported in our_imports():
        # Both are named as far as their first difference, so that a folder stands for its files.
        ours, theirs = module.split("."), imported.split(".")
        depth = next(n for n, (a, b) in enumerate(zip(ours, theirs, strict=False), 1) if a != b)
        graph[".".join(ours[:depth])].add(".".join(theirs[:depth]))
    assert "sme_impact.flows.intake" in graph["sme_impact.flows.run"]
    TopologicalSorter(graph).prepare()  # It raises, and names the circle.


def test_the_arithmetic_touches_no_file_database_or_server():
    imported = [each for each in imports("sme_impact.transforms") if each[1] != "pathlib.PurePath"]
    assert [each for each in imported if each[1].split(".")[0] in TOUCH_THE_WORLD] == []


def dotted_name(node):
    if isinstance(node, ast.Attribute):
        return f"{dotted_name(node.value)}.{node.attr}"
    return node.id if isinstance(node, ast.Name) else ""


def test_only_the_command_line_prints():
    printing = {module for module, name in imports() if name.split(".")[0] == "rich"}
    for module, tree in TREES.items():
        named = set(map(dotted_name, ast.walk(tree)))
        if named & {"print", "sys.stdout", "sys.stderr", "click.echo"}:
            printing.add(module)
    printing |= {module for module, imported in our_imports() if imported in printing}
    assert {module.split(".")[2] for module in printing} == {"cli"}


def test_each_folder_says_what_belongs_there_and_stays_small():
    sizes = Counter(parent(name) for name in MODULES if not name.endswith("__init__"))
    assert [name for name, size in sizes.items() if size > 12] == []
    assert [name for name in sizes if not ast.get_docstring(TREES[f"{name}.__init__"])] == []


def modules_after(folder, *arguments):
    script = (
        "import sys\nfrom sme_impact.flows.cli.main import main\n"
        "try: main(sys.argv[1:])\n"
        "except SystemExit as stop: print(stop.code or 0, *sys.modules)"
    )
    done = subprocess.run(
        [sys.executable, "-c", script, *arguments], cwd=folder, capture_output=True, text=True
    )
    status, *modules = done.stdout.splitlines()[-1].split()
    assert status == "0", done.stderr
    return set(modules)


@pytest.mark.parametrize(
    "call", ["--help", "run --help", "oprisk losses --help", "score fit --help"]
)
def test_help_loads_no_heavy_library(tmp_path, call):
    loaded = modules_after(tmp_path, *call.split())
    assert not loaded & {"polars", "duckdb", "prefect", "numpy", "scipy"}


def test_a_direct_run_loads_neither_prefect_nor_the_loss_models(tmp_path):
    (tmp_path / "a.csv").write_text("drawn,rating\n1000,37\n")
    loaded = modules_after(tmp_path, "run", "a.csv", "--direct", "--no-report")
    assert "pandera" in loaded
    assert not loaded & {"prefect", "distributed", "vl_convert", "sme_impact.transforms.oprisk"}
