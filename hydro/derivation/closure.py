"""The closures are listed in `hydro.model.closures`."""

from hydro.model.closures import CLOSURES as CLOSURES
