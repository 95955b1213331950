import gc
import json
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from sme_impact.flows.cli.main import main

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

gc.set_threshold(200_000)  # As the command does: the libraries are large, and slow to search.

HERE = Path(__file__).resolve().parent
SHARED = HERE.parents[1] / "shared"

# Left to `make test-slow`: these publish runs by the hundred, or weigh and simulate as often.
SLOW = (
    *("flows/analyses/", "flows/orchestration/", "flows/run/", "flows/warehouse/", "stored/"),
    *("flows/test_", "flows/cli/test_failures.py", "test_imports.py"),
    *("flows/samples/test_sample.py", "flows/samples/test_system.py"),
    *("transforms/mitigation/test_properties.py", "transforms/mitigation/test_more_collateral.py"),
    *("transforms/concentration/test_economic_capital.py", "transforms/oprisk/test_ruin.py"),
    *("transforms/explain/", "transforms/credit/test_weigh.py"),
)


@pytest.hookimpl(tryfirst=True)  # Before -m selects.
def pytest_collection_modifyitems(items):
    for item in items:
        name = item.path.resolve().relative_to(HERE).as_posix()
        if name.startswith(SLOW):
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session")
def shared():
    """Third-party registers and tables that may not be redistributed."""
    if not SHARED.is_dir():
        pytest.skip("the third-party files are not in ../shared")
    return SHARED


@pytest.fixture
def no_catalog(request, monkeypatch):
    """For tests of figures, unless marked `catalog`: impact.duckdb is a third of a tiny run."""
    if not request.node.get_closest_marker("catalog"):
        for module in ("keeping", "catalog", "publishing"):
            monkeypatch.setattr(
                f"sme_impact.flows.warehouse.{module}.write_catalog", lambda *_, **__: None
            )


@dataclass
class Call:
    status: int
    out: str
    err: str

    @property
    def rows(self):
        assert self.status == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Call `sme-impact` in this process, from an empty folder."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Call(stop.value.code or 0, *capsys.readouterr())

    return call
