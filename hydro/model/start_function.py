"""A start that is given as a function of position."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from hydro.errors import InputError
from hydro.lattice.grid import Grid
from hydro.validation import quoted

_AXES = "xyz"
#: At so many points, a function's answer for the whole grid is held against that for one point.
_SPOT_CHECKS = 4
#: The most points at which a function is called only to learn how it behaves.
_MOST_PROBES = 10_000


@dataclass(frozen=True)
class _ByRadius:
    function: Callable[..., Any]
    centre: tuple[float, ...]

    def __call__(self, x: Any, y: Any, z: Any = None) -> np.ndarray:
        position = [x, y] if z is None else [x, y, z]
        squares = [(a - b) ** 2 for a, b in zip(position, (*self.centre, 0.0), strict=False)]
        r = np.sqrt(sum(squares)).round(10)  # so that sites on one circle have one radius
        return _values(self.function, [np.ravel(r)]).reshape(np.shape(r))


def by_radius(
    function: Callable[..., Any], centre: Sequence[float] = (0.0, 0.0)
) -> Callable[..., np.ndarray]:
    """A start whose density depends on the distance r from a centre.

    Parameters
    ----------
    function : callable
        The density, from 0 to 1, as a function of r in lattice steps.
    centre : sequence of float
        (x, y) or (x, y, z) in lattice steps. The default is the centre of the radial geometry.

    Returns
    -------
    callable
        A function of position, to give as a problem's `start`.

    Raises
    ------
    InputError
        If `function` is not one, or `centre` is not two or three numbers.

    Examples
    --------
    >>> import hydro
    >>> disc = hydro.by_radius(lambda r: 0.5 * (r < 10))
    >>> float(disc(-3.0, 4.0)), float(disc(-30.0, 4.0))
    (0.5, 0.0)
    """
    if not callable(function):
        raise InputError(
            f"by_radius takes a function of r, and {quoted(function)} is none. Give one such as "
            "lambda r: 0.5 * (r < 10)."
        )
    try:
        point = () if isinstance(centre, str | bytes) else tuple(map(float, centre))
    except (TypeError, ValueError, OverflowError):
        point = ()
    if len(point) not in (2, 3) or not np.isfinite(point).all():
        raise InputError(f"centre = {quoted(centre)} is refused: give (x, y) or (x, y, z).")
    return _ByRadius(function, point)


def radial_density(function: Any) -> Callable[[np.ndarray], np.ndarray] | None:
    """ρ(r) of a start that `by_radius` made about the origin, and None for any other."""
    if not isinstance(function, _ByRadius) or any(function.centre):
        return None

    def density(r: np.ndarray) -> np.ndarray:
        check_densities(rho := function(r, 0 * r), 0.0)
        return rho

    return density


def argument_names(function: Callable[..., Any]) -> list[str]:
    """The arguments that stand for coordinates: those without a default, and x, y and z."""
    function = function.pyfunc if isinstance(function, np.vectorize) else function
    if isinstance(function, np.ufunc):
        return list(_AXES[: function.nin])
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        return ["x"]
    if [p.kind for p in parameters] == [
        inspect.Parameter.VAR_POSITIONAL,
        inspect.Parameter.VAR_KEYWORD,
    ]:
        return ["x", "y"]  # a wrapper that hides its function's arguments
    positional = [p for p in parameters if p.kind < p.KEYWORD_ONLY]
    wanted = [p.default is p.empty or p.name in ("y", "z") for p in positional]
    return [p.name for p in positional[: 1 + sum(wanted[1:])]]


def _axes(function: Callable[..., Any]) -> list[int]:
    """Which coordinate each argument gets: in order, unless their names reorder x, y and z."""
    names = argument_names(function)
    if sorted(names) == list(_AXES[: len(names)]):
        return [_AXES.index(name) for name in names]
    return list(range(len(names)))


def goes_by_name(function: Callable[..., Any]) -> bool:
    """Whether the names of its arguments give them other coordinates than their order would."""
    axes = _axes(function)
    return axes != sorted(axes)


def takes_y(function: Callable[..., Any]) -> bool:
    return any(_axes(function))


def evaluate(function: Callable[..., Any], grid: Grid, free: np.ndarray) -> np.ndarray:
    """The densities at the `free` sites."""
    rho = _values(function, _arguments(function, grid, free))
    check_densities(rho, 0.0)
    return rho


def _arguments(function: Callable[..., Any], grid: Grid, free: np.ndarray) -> list[np.ndarray]:
    axes = _axes(function)
    if not axes:
        raise InputError("The start is a function of nothing. Give one of x, or of (x, y).")
    position = grid.positions(free)
    # A third argument gets nothing in two dimensions, and so needs a default.
    return [position[axis] for axis in axes if axis < len(position)]


def depends_on_points(function: Callable[..., Any], grid: Grid, free: np.ndarray) -> bool:
    """Whether its density at a point changes when all or half of the others are left out."""
    every = _arguments(function, grid, free)
    position = _probes(every)
    try:
        with np.errstate(all="ignore"):
            together = _all_at_once(function, every)
            if together is not None and _mixes_points(function, every, together):
                return True
            rho = _values(function, position)
            if not np.array_equal(_values(function, position), rho, equal_nan=True):
                return False  # it is random
            halves = [values <= np.median(values) for values in (*position, rho)]
            for chosen in filter(np.any, [*halves, *(~half for half in halves)]):
                part = _values(function, [along[chosen] for along in position])
                if not _agree(part, rho[chosen]):
                    return True
    except InputError:  # it takes all the points, and nothing less
        return True
    return False


def _probes(position: list[np.ndarray]) -> list[np.ndarray]:
    stride = 1 + len(position[0]) // _MOST_PROBES
    return [along[::stride] for along in position]


def _agree(one: np.ndarray, other: np.ndarray) -> bool:
    """To the round-off of single precision, in which a function may work."""
    return np.allclose(one, other, rtol=1e-5, atol=1e-12, equal_nan=True)


def _values(function: Callable[..., Any], position: list[np.ndarray]) -> np.ndarray:
    """Call it once for all points if it was written for that, and else once for each."""
    rho = _all_at_once(function, position)
    if rho is None:
        plain = function.pyfunc if isinstance(function, np.vectorize) else function
        return _one_by_one(plain, position)
    if rho.ndim == 0:  # np.linalg.norm([x, y]) of one point, or 10 / len(x) of them all
        try:
            return _one_by_one(function, position)
        except InputError:
            if _takes_one_point(function, position):
                raise
            return np.full(position[0].shape, rho)
    if _was_written_for_one_point(function, position, rho):
        raise InputError(
            "The start function gives one density for a point alone, and another when it is "
            "called with arrays of all points, as np.linalg.norm([x, y]) would cause. Wrap it "
            "in np.vectorize to have it called point by point, or give the start as an array."
        )
    return rho  # if it depends on all the points, as x / np.max(x) does, the run warns


def _was_written_for_one_point(
    function: Callable[..., Any], position: list[np.ndarray], rho: np.ndarray
) -> bool:
    """Whether `rho` seems to come from one sum over both coordinates and points.

    That is what np.linalg.norm([x, y]) makes of arrays. A function that is scaled on purpose by
    np.max(x) or np.sum(x) depends on the other points too, but takes one coordinate at a time.
    """
    if not (_mixes_points(function, position, rho) and _stacks_coordinates(function, position)):
        return False
    if not np.ptp(rho):
        return True
    probes = _probes(position)
    try:
        with np.errstate(all="ignore"):
            alone = _one_by_one(function, probes)
            doubled = _one_by_one(partial(_at_doubled_point, function), probes)
    except InputError:
        return False
    finite = alone[np.isfinite(alone)]
    is_normalised = _agree(finite, finite[:1])  # as r / np.sum(r) is, which is 1 at any point alone
    return not (is_normalised or _agree(alone, doubled))


def _stacks_coordinates(function: Callable[..., Any], position: list[np.ndarray]) -> bool:
    """Whether it makes one array of them, as of [x, y]. That fails if their lengths differ."""
    first, *others = position
    if not others:
        return False
    try:
        with np.errstate(all="ignore"):
            function(first[[0, -1]], *(along[[0]] for along in others))
    except Exception as error:
        return isinstance(error, ValueError)
    return False


def _at_doubled_point(function: Callable[..., Any], *point: float) -> Any:
    """The density at a point that is given twice. That changes a sum, but no maximum or mean."""
    return np.ravel(function(*(np.full(2, value) for value in point)))[0]


def _takes_one_point(function: Callable[..., Any], position: list[np.ndarray]) -> bool:
    """Whether it fails for some other reason than that a number is no array."""
    try:
        function(*(float(along[0]) for along in position))
    except (TypeError, AttributeError):
        return False
    except Exception:  # `_one_by_one` has named it
        pass
    return True


def _all_at_once(function: Callable[..., Any], position: list[np.ndarray]) -> np.ndarray | None:
    if isinstance(function, np.vectorize):  # it would round 0.8 to 0 if its first value were 0
        return None
    try:
        rho = np.asarray(function(*(along.copy() for along in position)))
        one_number = rho.ndim == 0 and rho.dtype.kind in "biuf"
        fits = rho.shape == position[0].shape and not np.iscomplexobj(rho)
        return rho.astype(float) if fits or one_number else None
    except InputError:
        raise
    except Exception:  # a fault of its own shows again, and is named, point by point
        return None


def _one_by_one(function: Callable[..., Any], position: list[np.ndarray]) -> np.ndarray:
    rho = np.empty(len(position[0]))
    for k, point in enumerate(zip(*(along.tolist() for along in position), strict=True)):
        try:
            rho[k] = float(np.asarray(function(*point)).item())
        except Exception as error:
            raise InputError(
                f"The start function fails at ({', '.join(f'{value:g}' for value in point)}) with "
                f"{type(error).__name__}: {error}. It must take a position, in lattice steps, and "
                "return one density."
            ) from error
    return rho


def _mixes_points(function: Callable[..., Any], position: list[np.ndarray], rho: Any) -> bool:
    """Whether the densities `rho` of all points at once differ from those of single points."""
    if rho.size < 2:
        return False
    # A uniform answer is the usual symptom, and a norm the usual cause. Either may be wrong in a
    # small patch only. Other functions are spared the many calls, since each may be slow.
    names = function.__code__.co_names if inspect.isfunction(function) else ()
    calls_norm = "norm" in names and _stacks_coordinates(function, position)
    suspect = calls_norm or not np.ptp(rho)
    count = min(len(rho), _MOST_PROBES) if suspect else _SPOT_CHECKS
    spots = np.append(np.linspace(0, len(rho) - 1, count).astype(int), rho.argmax())
    try:
        with np.errstate(all="ignore"):
            alone = _one_by_one(function, [along[spots] for along in position])
    except InputError:  # it was written for arrays only
        return False
    if _agree(alone, rho[spots]):
        return False
    again = _all_at_once(function, position)
    return again is not None and np.array_equal(again, rho)  # or else it is random


def check_densities(rho: np.ndarray, slack: float) -> None:
    wrong = ~((rho >= -slack - 1e-12) & (rho <= 1 + slack + 1e-12))
    if wrong.any():
        raise InputError(
            f"The start has the density {rho[wrong].flat[0]:g}. Give fractions of a full "
            "lattice, from 0 to 1."
        )
