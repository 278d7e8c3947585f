"""A fit on one page, and the opening of whatever a plot is given."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Unpack

from exageo_py.api.computing import Computing, Machine
from exageo_py.api.problem import Problem
from exageo_py.api.result import Fit, data_or_own
from exageo_py.api.settling import pose_for_use
from exageo_py.data.observations import Observations
from exageo_py.errors import InputError, warn
from exageo_py.files import PathLike, check_writable, refuse_to_overwrite, write_text
from exageo_py.models.covariance import Covariance
from exageo_py.models.model_file import read_document
from exageo_py.presentation.fit_file import check_fit, digest

if TYPE_CHECKING:
    from exageo_py.presentation.subject import Subject

FitLike = Fit | PathLike
_CURE = "Give the data too: `exageo report FIT DATA`, or data=... in Python."


class Opened(NamedTuple):
    """A fit with its data. If they are missing or have changed, `doubt` says so."""

    document: dict[str, Any]
    problem: Problem | None
    doubt: str = ""

    def subject(self, variables: str | Sequence[str] | None) -> "Subject":
        from exageo_py.presentation.subject import Subject

        if self.problem is None:
            return Subject(self.document, None, variables)
        # Data that begin at another time have moved the model's origin.
        assert isinstance(self.problem.model, Covariance)
        model = self.document["model"] | {"time_origin": self.problem.model.time_origin}
        data = self.problem.data, self.problem.design
        return Subject(self.document | {"model": model}, data, variables)


def report(
    fit: FitLike,
    path: PathLike,
    *,
    data: Any = None,
    wind: Sequence[Any] | None = None,
    show: str | Sequence[str] | None = None,
    **computing: Unpack[Computing],
) -> None:
    """Writes one HTML page that needs no network. docs/report.md explains it.

    Args:
        fit: a `Fit`, or a fit.json.
        path: where the page goes.
        data: the fit's data, if its files have moved or it had none.
        wind: the eastward and the northward wind, as files or xarray objects.
        show: the variables whose data are plotted. The default is the first four.
        computing: as in `fit`. The ranks share the validation, and rank 0 draws.
    """
    run_report(Machine(computing), fit, path, data=data, wind=wind, show=show)


def run_report(
    machine: Machine,
    fit: FitLike,
    path: PathLike,
    *,
    data: Any,
    wind: Sequence[Any] | None,
    show: str | Sequence[str] | None,
    read_options: Mapping[str, Any] | None = None,
) -> list[str]:
    """Returns what the page says is missing or in doubt."""
    from exageo_py.api.checking import Part, check, checked_part

    # What only rank 0 needs stays here: the data may be millions of values.
    kept: dict[str, Any] = {}

    def prepare() -> Part:
        from exageo_py.presentation.wind import read_winds

        check_writable(path)
        opened = kept["opened"] = open_fit(fit, data, read_options)
        refuse_to_overwrite(path, [fit, data, wind, opened.document["data"]["files"]])
        if Path(path).suffix.lower() not in ("", ".html", ".htm"):
            warn(f"{path} will hold HTML, whatever its name; a browser can print that to PDF")
        kept["subject"] = opened.subject(show)
        held = opened.problem.data if opened.problem else None
        kept["winds"] = {} if wind is None else read_winds(wind, opened.document, held)
        if opened.doubt:
            warn(opened.doubt)
        return checked_part(opened.problem)

    checks = check(machine, machine.team.on_root(prepare))

    def write() -> list[str]:
        from exageo_py.presentation.page.sections import report_html

        doubts = [doubt[0].upper() + doubt[1:] for doubt in [kept["opened"].doubt] if doubt]
        write_text(path, report_html(kept["subject"], kept["winds"], checks, doubts))
        return doubts

    return machine.team.on_root(write)


def read_fit(fit: FitLike) -> dict[str, Any]:
    if isinstance(fit, Fit):
        return fit.to_dict()
    if not isinstance(fit, str | os.PathLike):
        raise InputError(f"a Fit or a fit.json is needed, not a {type(fit).__name__}")
    return check_fit(read_document(fit, "fit"), fit)


def open_fit(fit: FitLike, data: Any, read_options: Mapping[str, Any] | None = None) -> Opened:
    """Data that are given must be readable. Those that the fit names may be gone."""
    document = read_fit(fit)
    data = data_or_own(data, fit)
    if data is None and not document["data"]["files"]:
        return Opened(document, None, f"the fit was made from data in memory. {_CURE}")
    try:
        problem = pose_for_use(data, document, likelihood="exact", read_options=read_options)
    except InputError as error:
        if data is not None or read_options:
            raise
        return Opened(document, None, f"the fit's data cannot be read again: {error}. {_CURE}")
    return Opened(document, problem, _difference(document, problem.data))


def _difference(document: Mapping[str, Any], data: Observations) -> str:
    recorded, n = document["data"].get("digest"), document["fit"]["n"]
    if len(data) == n and recorded in (None, digest(data)):
        return ""
    counts = f": they have {len(data):,} values, not {n:,}" if len(data) != n else ""
    return f"these are not the data that were fitted{counts}. The plots and scores are of these."
