"""Fits Gaussian space-time fields that are carried by a flow.

The names in `__all__` are the public interface. The subpackages are not, and may change.
"""

from exageo_py.api.calls import fit, init, loglik, read
from exageo_py.api.model import Model
from exageo_py.api.result import Fit, load
from exageo_py.errors import ExageoWarning, InputError, NotPositiveDefiniteError

__version__ = "0.1.0"
__all__ = [
    "ExageoWarning",
    "Fit",
    "InputError",
    "Model",
    "NotPositiveDefiniteError",
    "fit",
    "init",
    "load",
    "loglik",
    "read",
]
