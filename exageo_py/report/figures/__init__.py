"""The plots. Each is a function from a subject to a figure, and none touches pyplot."""

from exageo_py.report.figures.climb import path
from exageo_py.report.figures.colocated import correlation
from exageo_py.report.figures.errors import residuals
from exageo_py.report.figures.lagged import covariance_maps, covariances
from exageo_py.report.figures.snapshots import maps
from exageo_py.report.figures.velocity import velocities

__all__ = [
    "correlation",
    "covariance_maps",
    "covariances",
    "maps",
    "path",
    "residuals",
    "velocities",
]
