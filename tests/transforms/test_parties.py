import polars as pl

from sme_impact.transforms.parties import PARTY, party_numbers

ROWS = pl.DataFrame(
    [
        ("A", "X", "1", "a"),
        ("A", "X", "2", "b"),  # The same group.
        ("B", "X", "1", "a"),  # At another bank.
        ("A", None, "X", "c"),  # A borrower with the group's code.
        ("A", None, "X", "d"),
        ("A", None, None, "X"),  # A loan with it.
        ("A", None, None, "e"),
    ],
    ["bank_id", "group_used", "borrower_id", "exposure_id"],
    orient="row",
)
FIRST_OF_PARTY = [0, 0, 2, 3, 3, 5, 6]


def firsts(keys):
    return [keys.index(key) for key in keys]


def test_a_party_is_a_group_or_else_a_borrower_or_else_a_loan_at_one_bank():
    assert firsts(ROWS.select("bank_id", **PARTY).rows()) == FIRST_OF_PARTY
    assert firsts(party_numbers(ROWS).to_list()) == FIRST_OF_PARTY


def test_parties_with_the_same_hash_stay_apart(monkeypatch):
    real = pl.Series.hash
    monkeypatch.setattr(pl.Series, "hash", lambda cells, seed: real(cells, seed) * int(seed > 2))
    assert firsts(party_numbers(ROWS).to_list()) == FIRST_OF_PARTY
