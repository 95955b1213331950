"""The queries of docs/analysts.md, with answers worked out by hand: under SA retail weighs 75%."""

import re
from pathlib import Path

from support.stored import QUICK, as_analyst

PAGE = (Path(__file__).parents[3] / "docs" / "analysts.md").read_text()
HEADER = "bank_id,exposure_id,borrower_id,drawn,pd,lgd,turnover\n"
NIGHTS = [
    "A,1,F,100,0.01,,1e6\nA,2,G,300,0.01,0.4,1e6\nB,1,F,400,0.01,0.4,1e6\n",
    "A,1,F,100,0.02,,1e6\nA,2,G,300,0.01,0.4,1e6\nB,1,F,1200,0.01,0.4,1e6\nB,2,H,-5,0.01,,1e6\n",
]


def test_every_example_gives_its_answer_in_query_and_in_plain_duckdb(cli):
    Path("inbox").mkdir()
    for loans in NIGHTS:
        Path("inbox/loans.csv").write_text(HEADER + loans)
        assert cli("nightly", "inbox", "--settle", 0, "--max-rejected", 1, *QUICK).status == 0
    queries = re.findall(r"```sql\n(.*?)```", PAGE, re.DOTALL)
    answers = [as_analyst(sql) for sql in queries]
    for sql, answer in zip(queries, answers, strict=True):
        assert len(cli("query", sql, "--format", "json").rows) == len(answer)

    comments, weights, banks, largest, assumed, rejects, nights, risen, moved, exact = answers
    assert ("ead", "DOUBLE", "Exposure at default, in euros.") in comments
    assert weights[2] == ("sa", 0.75)
    assert [row[:2] for row in banks] == [("A", 300), ("B", 900)]
    assert [row[:3] for row in largest] == [("B", "F", 1200), ("A", "G", 300), ("A", "F", 100)]
    assert assumed == [("A", 0.25), ("B", 0)]
    assert [row[:4] for row in rejects] == [("loans.csv", 5, "drawn", "-5")]
    assert [row[2:] for row in nights] == [("A", 400), ("B", 400), ("A", 400), ("B", 1200)]
    assert risen == [("A", "1", 0.01, 0.02)]
    assert (moved[0], [rwa for _, rwa in moved[1:]]) == (("closing", 1200), [600, 600])
    assert exact == [(1200,)]
