import polars as pl
import pytest

from sme_impact.flows.execution.exchange import Exchange


@pytest.mark.parametrize("on_disk", [True, False], ids=["on disk", "in memory"])
def test_each_receiver_gets_its_rows_once_and_in_order_from_one_file_a_sender(tmp_path, on_disk):
    exchange = Exchange(tmp_path if on_disk else None, 8)
    for sender in (*reversed(range(12)), 3):  # As after a worker's death, one sends twice.
        rows = pl.select(n=pl.int_range(10 * sender, 10 * sender + 10))
        exchange.send(sender, rows, pl.col("n") % 7)

    for receiver in range(7):
        assert exchange.gather(receiver)["n"].to_list() == list(range(receiver, 120, 7))
    assert exchange.gather(7) is None
    assert sorted(exchange.sent_by(3)["n"]) == list(range(30, 40))
    assert len(list(tmp_path.iterdir())) == 12 * on_disk
