"""Have rwa-calc weigh each folder given, in its own Python. A folder is named for its approach."""

import sys
from datetime import date
from decimal import Decimal
from pathlib import Path

AS_OF = date(2024, 12, 31)


def weigh(folder: Path) -> None:
    from rwa_calc.contracts.config import CalculationConfig
    from rwa_calc.domain.enums import PermissionMode
    from rwa_calc.engine.loader import ParquetLoader
    from rwa_calc.engine.pipeline import PipelineOrchestrator

    mode = PermissionMode("standardised" if folder.name == "sa" else "irb")
    # A rate of 1 keeps its thresholds, which it holds in pounds, in euros.
    config = CalculationConfig.crr(
        AS_OF, mode, "EUR", Decimal(1), firb_fixed_maturity=True, log_level="ERROR"
    )
    results = PipelineOrchestrator(ParquetLoader(folder)).run(config).results
    results.collect().write_parquet(folder / "results.parquet")


if __name__ == "__main__":
    for name in sys.argv[1:]:
        weigh(Path(name))
