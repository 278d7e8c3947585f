"""A preset with its options, before the data have given it values."""

from collections.abc import Sequence
from dataclasses import dataclass

from exageo_py.data.observations import Observations
from exageo_py.errors import InputError
from exageo_py.models.covariance import Covariance
from exageo_py.models.fixing import fix
from exageo_py.models.model_file import parse_model
from exageo_py.models.presets import Survey, preset_starts
from exageo_py.models.writing import model_document


@dataclass(frozen=True)
class Preset:
    name: str
    anisotropic: bool = False
    fixed: tuple[str, ...] = ()

    def models(self, data: Observations, survey: Survey) -> list[Covariance]:
        # Multiple advections meet at the origin, so it belongs at the record's start.
        origin = float(data.points.time.min())
        starts = preset_starts(self.name, data.variables, survey, origin, self.anisotropic)
        return [held(model, self.fixed) for model in starts]

    def shape(self, data: Observations) -> Covariance:
        """The preset with meaningless values. Refuses bad options before any work is done."""
        return self.models(data, Survey.blank(len(data.variables), data.points.dimension))[0]


def held(model: Covariance, requests: Sequence[str]) -> Covariance:
    """The model with `--fix` applied, and checked as a model file would be."""
    if not requests:
        return model
    document = model_document(fix(model, requests))
    try:
        return parse_model(document)
    except InputError as error:
        raise InputError(f"with --fix {' --fix '.join(requests)}, {error}") from None
