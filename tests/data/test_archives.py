"""The layouts of archives and programs read as the sample."""

import pytest

from tests.data import archive_grids, archive_tables
from tests.data.sample import assert_is_sample, read_quietly, read_strictly

LAYOUTS = archive_tables.LAYOUTS | archive_grids.LAYOUTS
WITH_A_ROW_OF_UNITS = {"noaa_erddap"}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layout_reads_as_the_sample(name, tmp_path):
    source, options = LAYOUTS[name](tmp_path)
    data = (read_quietly if name in WITH_A_ROW_OF_UNITS else read_strictly)(source, **options)
    assert_is_sample(data, archive_tables.daily() if name.endswith("_daily") else None, ("a",))
