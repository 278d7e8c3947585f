"""A fit as plain text."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from exageo_py.models.model_file import parse_model
from exageo_py.report.estimates import estimate_rows

_METRES = {"km": 1000.0, "m": 1.0}
_SECONDS = {"s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
_COMPASS = "N NNE NE ENE E ESE SE SSE S SSW SW WSW W WNW NW NNW"
_ADVICE = {
    "on a bound": "On a bound, and so without a standard error: {}.",
    "on a kink": "On a kink, where a rough field's shift carries sites onto each other, and so "
    "without a standard error: {}.",
    "only in a sum": "Only Σ_ij + Σ_ji enters the model, so the data determine these in pairs, by "
    "their sums: {}.",
    "undetermined": "The data cannot determine {}. Hold with --fix, or fit a simpler model.",
}


def fit_text(fit: Mapping[str, Any]) -> str:
    parameters = [
        (row.parameter, row.of, _number(row.estimate, 5), _number(row.se, 3), row.unit, row.note)
        for row in estimate_rows(fit)
    ]
    mean = [
        (term, variable, _number(each["value"], 5), _number(each["se"], 3))
        for variable, terms in fit["mean"].items()
        for term, each in terms.items()
    ]
    sections = [
        _heading(fit["fit"]),
        table(("parameter", "of", "estimate", "std. error", "unit", "note"), parameters, (2, 3)),
        table(("flow", "east m/s", "north m/s", "speed m/s", "toward"), _flows(fit), (1, 2, 3)),
        table(("mean", "of", "estimate", "std. error"), mean, (2, 3)),
        "\n".join(note_lines(fit)),
    ]
    return "\n\n".join(section for section in sections if section)


def note_lines(fit: Mapping[str, Any]) -> list[str]:
    """Which parameters ended on a bound, and which the data cannot determine."""
    lines = []
    for verdict, advice in _ADVICE.items():
        entries: dict[str, list[str]] = {}
        for label, note in fit["notes"].items():
            if note == verdict:
                entries.setdefault(label.partition("[")[0], []).append(label)
        names = [_group(name, labels, verdict) for name, labels in entries.items()]
        if names:
            lines.append(advice.format(", ".join(names)))
    return lines


def table(header: Sequence[str], rows: Sequence[Sequence[str]], numeric: Sequence[int]) -> str:
    """Leaves out empty columns, and is empty if there are no rows."""
    columns = []
    for place, cells in enumerate(zip(header, *rows, strict=True)):
        if any(cells[1:]):
            justify, width = str.rjust if place in numeric else str.ljust, max(map(len, cells))
            columns.append([justify(cell, width) for cell in cells])
    return "\n".join("  ".join(line).rstrip() for line in zip(*columns, strict=True))


def _group(name: str, labels: list[str], verdict: str) -> str:
    if len(labels) <= 2:
        return ", ".join(labels)
    is_singular = verdict == "on a bound" and name.endswith("velocity_cov")
    return f"{name} ({'singular' if is_singular else f'{len(labels)} entries'})"


def _heading(run: Mapping[str, Any]) -> str:
    outcome = "Converged" if run["converged"] else "NOT converged"
    return (
        f"{run['method'].upper()} log-likelihood {run['loglik']:.3f}   AIC {run['aic']:.2f}   "
        f"BIC {run['bic']:.2f}   n = {run['n']:,}\n"
        f"{outcome} after {run['iterations']} step(s) and {run['factorizations']} "
        f"factorisation(s) of the {run['likelihood']} likelihood, in {run['seconds']:.1f} s"
    )


def _flows(fit: Mapping[str, Any]) -> list[tuple[str, ...]]:
    """The velocities in m/s, where the data's units are known."""
    length, time = str(fit["data"].get("length_unit")), str(fit["data"].get("time_unit"))
    if length not in _METRES or time not in _SECONDS or len(fit["data"]["axes"]) < 2:
        return []
    model, rows = parse_model(fit["model"]), []
    for key in model.keys_named("velocity"):
        velocity = model.values[key] * _METRES[length] / _SECONDS[time]
        prefix = model.label(key).removesuffix("velocity").replace(".", " ")
        names = model.variables if velocity.ndim == 2 else ["" if prefix else "all variables"]
        for name, (east, north, *_) in zip(names, velocity.reshape(len(names), -1), strict=True):
            bearing = math.degrees(math.atan2(east, north)) % 360
            toward = f"{bearing:3.0f}° {_COMPASS.split()[round(bearing / 22.5) % 16]}"
            speeds = (f"{each:.2f}" for each in (east, north, math.hypot(east, north)))
            rows.append(((prefix + name).strip(), *speeds, toward))
    return rows


def _number(value: float, digits: int) -> str:
    return "" if math.isnan(value) else f"{value:.{digits}g}"
