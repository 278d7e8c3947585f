import numpy as np
from numpy.typing import NDArray

from exageo_py.arrays import Floats

# Fills the columns from row `start` on, and gives the labels, each with its column. None if the
# text is not so many regular lines.
def scan(
    text: bytes,
    delimiter: str,
    mark: str,
    is_numeric: bytes,
    start: int,
    lines: int,
    numbers: Floats,
    codes: NDArray[np.int32],
    is_empty: NDArray[np.uint8],
) -> list[tuple[int, str]] | None: ...
