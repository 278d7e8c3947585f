from exageo_py.arrays import Floats, Indices

class Tree:
    def __init__(self, places: Floats, time: Floats, rank: Indices, names: Indices) -> None: ...
    def nearest(
        self, places: Floats, rank: Indices, earliest: Floats, latest: Floats, count: int
    ) -> Indices: ...
