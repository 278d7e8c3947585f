"""Every form of the sample reads as the sample."""

import json

import numpy as np
import pytest

from tests.data.forms import FORMS, TEXTS
from tests.data.sample import (
    assert_has_sample_likelihood,
    assert_is_sample,
    parser,
    read_quietly,
    read_strictly,
    saved,
)

PASS_OVER_LINES = {"units_row", "footer"}


@pytest.mark.parametrize("name", FORMS)
def test_form_reads_as_the_sample_and_again_from_its_record(name, tmp_path):
    source, options = FORMS[name](tmp_path)
    data = (read_quietly if name in PASS_OVER_LINES else read_strictly)(source, **options)
    assert data.variables == ("a", "b")
    assert_is_sample(data)
    assert_has_sample_likelihood(data)
    assert data.frame.first_time == "2021-02-12T18:00:00"
    assert (np.diff(2 * data.points.time + data.points.variable) >= 0).all()

    record = json.loads(json.dumps(data.record, allow_nan=False))
    again = read_quietly(record["files"] or source, **record["options"])
    assert again.record == record
    np.testing.assert_array_equal(again.values, data.values)


@pytest.mark.parametrize("name", TEXTS)
def test_text_reads_the_same_when_it_counts_as_large(name, tmp_path):
    with parser(True, 8, 900):
        assert_is_sample(read_quietly(saved(tmp_path, TEXTS[name]())))
