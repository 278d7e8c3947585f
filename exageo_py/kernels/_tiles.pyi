from exageo_py.arrays import Floats, Indices

FIRST_EXPONENT: int
OCTAVES: int
INTERVALS_PER_OCTAVE: int
COEFFICIENTS: int

def instruction_sets() -> list[str]: ...

class Span:
    def __init__(self, coordinates: Floats, time: Floats, position: Indices) -> None: ...

class Kernel:
    def __init__(
        self,
        instruction_set: str,
        law: str,
        dimension: int,
        numbers: Floats,
        table: Floats,
        smoothness_table: Floats | None = None,
    ) -> None: ...
    def add(self, rows: Span, columns: Span, tile: Floats) -> None: ...
    def contract(
        self, rows: Span, columns: Span, vector: Floats, weights: Floats
    ) -> tuple[Floats, Floats]: ...
