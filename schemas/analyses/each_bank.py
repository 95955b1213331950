"""What a bank's page needs besides the run's summary tables. None of it is stored."""

from sme_impact.schemas.analyses.history import PEER_GAPS
from sme_impact.schemas.analyses.solvency import SOLVENCY
from sme_impact.schemas.analyses.treasury.liquidity import RATIOS
from sme_impact.schemas.inputs.register import FAULT, ORIGIN
from sme_impact.schemas.outputs.results import FLAGS, RESULTS
from sme_impact.schemas.table import Column, Table

_BANK, _EXPOSURE = ({name: RESULTS[name]} for name in ("bank_id", "exposure"))

BANK_TABLES = {
    "bank_approaches": Table(
        "Each bank's exposure under each approach that it uses.",
        _BANK | {"approach_used": RESULTS["approach_used"]} | _EXPOSURE,
    ),
    "bank_assumptions": Table(
        "Each bank's exposure that each flag can move.",
        _BANK | {"flag": Column("choice", "The flag.", tuple(FLAGS))} | _EXPOSURE,
    ),
    "bank_rejects": Table(
        "Each bank's rejected rows by cause, with the first case of each.",
        _BANK | FAULT | {"rows": Column("count", "How many."), "line": ORIGIN["line"]},
    ),
    "bank_ratios": SOLVENCY,
    "bank_liquidity": RATIOS,
    "bank_gaps": PEER_GAPS,
}
