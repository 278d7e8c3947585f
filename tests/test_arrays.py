import itertools

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from exageo_py.arrays import distinct_rows, run_edges

ROWS = st.lists(st.tuples(*[st.sampled_from([-1.5, -0.0, 0.0, 2.0])] * 3), min_size=1, max_size=30)


@given(ROWS)
def test_runs_are_those_of_groupby(rows):
    lengths = [len(list(run)) for _, run in itertools.groupby(rows)]
    assert run_edges(*np.transpose(rows)).tolist() == [0, *itertools.accumulate(lengths)]


@given(ROWS)
def test_distinct_rows_come_sorted_and_give_the_table_back(rows):
    distinct, which = distinct_rows(np.array(rows))
    assert list(map(tuple, distinct)) == sorted(set(rows))
    np.testing.assert_array_equal(distinct[which], rows)
