"""Install rwa-calc, and write varied loans for it and for us to be timed on: FOLDER ROWS."""

import sys
from pathlib import Path

from weights import install_peer, make_loans, peer_tables, write_tables

from sme_impact.schemas.outputs.results import APPROACHES

if __name__ == "__main__":
    install_peer()
    folder, loans = Path(sys.argv[1]), make_loans(int(sys.argv[2]))
    loans.write_parquet(folder / "loans.parquet", mkdir=True)
    for approach in APPROACHES:
        write_tables(peer_tables(loans, approach), folder / "peer" / approach)
