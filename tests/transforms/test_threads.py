from threading import Barrier, get_ident

import polars as pl

from sme_impact.transforms.threads import each_version


def test_few_rows_are_weighed_two_at_once_and_in_order():
    both = Barrier(2, timeout=60)

    def work(version):
        both.wait()
        return -version

    assert each_version(pl.DataFrame({"row": range(10)}), work, range(4)) == [0, -1, -2, -3]


def test_many_rows_are_weighed_one_at_a_time():
    rows = pl.select(row=pl.int_range(100_000))
    assert each_version(rows, lambda _: get_ident(), range(4)) == [get_ident()] * 4
