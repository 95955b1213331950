import pytest

from sme_impact.transforms.shards.grouping import batched, sharing_banks


@pytest.mark.parametrize(
    ("banks", "groups"),
    [
        ("A B C", "0 1 2"),
        ("A B A", "02 1"),
        ("A B C AC", "023 1"),
        ("A B C D AB CD BC", "0123456"),  # The last joins two groups.
        ("A - - A", "03 1 2"),  # A file may name no bank.
    ],
)
def test_sources_that_share_a_bank_go_together_in_their_order(banks, groups):
    sources = {str(n): own.strip("-") for n, own in enumerate(banks.split())}
    assert ["".join(group) for group in sharing_banks(sources)] == groups.split()


def test_a_batch_takes_neighbours_while_they_fit():
    assert batched([4, 5, 2, 12, 1], lambda batch: sum(batch) <= 10) == [[4, 5], [2], [12], [1]]
