"""Calling a user's start function at many points, whether it was written for arrays or for one.

A *start function* gives the initial density at a position. It is first called with arrays of all
the points, which is quick. Four things can happen.

1. It fails or gives the wrong shape, as `0.8 if x < 5 else 0` does. It is called point by point.
2. It gives one number, as `np.linalg.norm([x, y])` does. It is called point by point too.
3. It gives one density for each point, and the same ones as it gives point by point. All is well.
4. It gives one density for each point, but other ones than it gives point by point.

The last has two causes. In `x / np.max(x)`, each density depends on all the points by design, and
the run only warns of that (`depends_on_points`). But `np.exp(-x) / np.linalg.norm([x, y])` was
meant for one point. Given arrays, its norm runs over all points, and the start would be wrong
without any error. It is refused (`_is_meant_for_one_point`).

Throughout, `points` holds one array for each of the function's arguments, all of one length.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from hydro.errors import InputError

Function = Callable[..., Any]
Points = list[np.ndarray]

#: At so many points, a function's answer for the whole grid is compared with that for one point.
#: They are few because each call may be slow.
_SPOT_CHECKS = 4
#: The most points at which a function is called only to learn how it behaves.
_MOST_PROBES = 10_000
#: numpy's kinds of real number: boolean, signed integer, unsigned integer and float.
_REAL_KINDS = "biuf"


def densities_at(function: Function, points: Points) -> np.ndarray:
    """The function's value at each point, by the four cases above."""
    rho = _all_at_once(function, points)
    if rho is None:
        if isinstance(function, np.vectorize):
            function = function.pyfunc
        return _one_by_one(function, points)

    if rho.ndim == 0:
        try:
            return _one_by_one(function, points)
        except InputError:
            if not _needs_arrays(function, points):
                raise
            # Like 10 / len(x), it does mean one density for all the points.
            return np.full(points[0].shape, rho)

    if _is_meant_for_one_point(function, points, rho):
        raise InputError(
            "The start function gives one density for a point alone, and another when it is "
            "called with arrays of all points, as np.linalg.norm([x, y]) would cause. Wrap it "
            "in np.vectorize to have it called point by point, or give the start as an array."
        )
    return rho


def depends_on_points(function: Function, points: Points) -> bool:
    """Whether its density at a point changes when all, or half, of the others are left out.

    Halves serve for a function that cannot take a single point, such as `x / x.max()`.
    """
    try:
        with np.errstate(all="ignore"):
            rho = _all_at_once(function, points)
            if rho is not None and _differs_point_by_point(function, points, rho):
                return True
            return _differs_on_a_half(function, _probes(points))
    except InputError:  # it takes all the points, and nothing less
        return True


# The two ways to call a function


def _all_at_once(function: Function, points: Points) -> np.ndarray | None:
    """Its answer to arrays, if that is one real number or one for each point. Otherwise None."""
    # np.vectorize takes its type from the first value, so after an integer 0 it would cut 0.8 to 0.
    if isinstance(function, np.vectorize):
        return None
    try:
        copies = [coordinate.copy() for coordinate in points]  # it may change them in place
        rho = np.asarray(function(*copies))
        is_one_number = rho.ndim == 0 and rho.dtype.kind in _REAL_KINDS
        is_one_for_each = rho.shape == points[0].shape and not np.iscomplexobj(rho)
        if is_one_number or is_one_for_each:
            return rho.astype(float)
        return None
    except InputError:
        raise
    except Exception:  # a fault of its own shows again, and is named, point by point
        return None


def _one_by_one(function: Function, points: Points) -> np.ndarray:
    """Its answers to plain numbers. Raises an `InputError` that names the point where it fails."""
    rho = np.empty(len(points[0]))
    plain_numbers = [coordinate.tolist() for coordinate in points]
    for number, point in enumerate(zip(*plain_numbers, strict=True)):
        try:
            rho[number] = float(np.asarray(function(*point)).item())
        except Exception as error:
            place = ", ".join(f"{coordinate:g}" for coordinate in point)
            raise InputError(
                f"The start function fails at ({place}) with {type(error).__name__}: {error}. It "
                "must take a position, in lattice steps, and return one density."
            ) from error
    return rho


# Trial calls that tell how a function was written. `rho` is its answer to all the points at once.


def _needs_arrays(function: Function, points: Points) -> bool:
    """Whether plain numbers make it fail as `len(x)` or `x.max()` would."""
    first_point = [float(coordinate[0]) for coordinate in points]
    try:
        function(*first_point)
    except (TypeError, AttributeError):
        return True
    except Exception:  # a fault of its own, which `_one_by_one` has named
        return False
    return False


def _is_meant_for_one_point(function: Function, points: Points, rho: np.ndarray) -> bool:
    """Whether `rho` seems to come from one sum over both the coordinates and the points.

    That is what np.linalg.norm([x, y]) makes of arrays. A function that is scaled on purpose by
    np.max(x) or np.sum(x) depends on the other points too, but takes one coordinate at a time.
    """
    if not _differs_point_by_point(function, points, rho):
        return False
    if not _stacks_coordinates(function, points):
        return False
    if _is_uniform(rho):
        return True

    # It may still stack them rightly, with np.linalg.norm([x, y], axis=0), and scale the result.
    # To give a point twice changes a sum over the points, but neither a maximum nor a mean.
    def given_twice(*point: float) -> Any:
        twice = [np.full(2, coordinate) for coordinate in point]
        return np.ravel(function(*twice))[0]

    probes = _probes(points)
    try:
        with np.errstate(all="ignore"):
            alone = _one_by_one(function, probes)
            doubled = _one_by_one(given_twice, probes)
    except InputError:
        return False
    sums_over_points = not _agree(alone, doubled)
    # A sum is intended in r / np.sum(r), which shows in its being the same at any point alone.
    finite = alone[np.isfinite(alone)]
    is_normalised = _agree(finite, finite[:1])
    return sums_over_points and not is_normalised


def _stacks_coordinates(function: Function, points: Points) -> bool:
    """Whether it makes one array of its arguments, as of [x, y].

    It is given two values of x and one of each other coordinate. Arithmetic broadcasts those, but
    numpy refuses to stack them, with a ValueError.
    """
    if len(points) < 2:
        return False
    two_of_x = points[0][[0, -1]]
    one_of_each_other = [coordinate[[0]] for coordinate in points[1:]]
    try:
        with np.errstate(all="ignore"):
            function(two_of_x, *one_of_each_other)
    except ValueError:
        return True
    except Exception:
        return False
    return False


def _differs_point_by_point(function: Function, points: Points, rho: np.ndarray) -> bool:
    """Whether some points, each taken alone, get other densities than `rho`, and not by chance."""
    if rho.size < 2:
        return False
    # A uniform answer is the usual symptom, and a norm the usual cause. Either may be wrong in a
    # small patch only. Other functions are spared the many calls, since each may be slow.
    stacks_for_norm = _mentions_norm(function) and _stacks_coordinates(function, points)
    is_suspect = stacks_for_norm or _is_uniform(rho)
    count = min(len(rho), _MOST_PROBES) if is_suspect else _SPOT_CHECKS
    evenly_spread = np.linspace(0, len(rho) - 1, count).astype(int)
    checked = np.append(evenly_spread, rho.argmax())
    try:
        with np.errstate(all="ignore"):
            alone = _one_by_one(function, _select(points, checked))
    except InputError:  # it was written for arrays only
        return False
    if _agree(alone, rho[checked]):
        return False
    again = _all_at_once(function, points)
    is_random = again is None or not np.array_equal(again, rho)
    return not is_random


def _differs_on_a_half(function: Function, points: Points) -> bool:
    """Whether a half of the points, taken alone, gets other densities, and not by chance.

    The points are halved at the median of each coordinate, and at that of the density.
    """
    rho = densities_at(function, points)
    is_random = not np.array_equal(densities_at(function, points), rho, equal_nan=True)
    if is_random:
        return False
    lower_halves = [values <= np.median(values) for values in (*points, rho)]
    upper_halves = [~half for half in lower_halves]
    for half in lower_halves + upper_halves:
        if half.any() and not _agree(densities_at(function, _select(points, half)), rho[half]):
            return True
    return False


def _mentions_norm(function: Function) -> bool:
    """Whether its own code uses the name `norm`, as in np.linalg.norm."""
    return inspect.isfunction(function) and "norm" in function.__code__.co_names


def _is_uniform(rho: np.ndarray) -> bool:
    return bool(np.ptp(rho) == 0)


def _agree(one: np.ndarray, other: np.ndarray) -> bool:
    """Whether they are equal to the round-off of single precision, in which a function may work."""
    return np.allclose(one, other, rtol=1e-5, atol=1e-12, equal_nan=True)


def _select(points: Points, which: np.ndarray | slice) -> Points:
    return [coordinate[which] for coordinate in points]


def _probes(points: Points) -> Points:
    """At most `_MOST_PROBES` of the points, spread evenly among them."""
    stride = 1 + len(points[0]) // _MOST_PROBES
    return _select(points, slice(None, None, stride))
