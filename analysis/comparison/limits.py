"""How large a difference between two results may be.

A result of one solver, or *engine*, is compared with a reference from another. Their *fields* are
the density "rho" and the correlations "C0", "C1", ... of neighbouring sites along each bond
direction. One engine, the automaton ("ca"), is a stochastic simulation, and has standard errors.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from hydro.errors import InputError
from hydro.validation import NonNegative, check_fields, choice, quoted


def listed(words: str | Iterable[str]) -> list[str]:
    """Names from a list, or from one text such as "pde,ode"."""
    if isinstance(words, str):
        return words.replace(",", " ").split()
    if not isinstance(words, Iterable):
        raise InputError(
            f'{quoted(words)} is no list of names. Give a list, or one text such as "pde,ode".'
        )
    return list(words)


@dataclass(frozen=True)
class Limits:
    """The arguments of `Comparison.misses`, which are refused if they could judge nothing.

    Attributes
    ----------
    tolerance : float or None
        The absolute difference allowed in every field.
    tolerance_c : float or None
        Replaces it for C, as a fraction of the reference's largest |C|.
    sigmas : float or None
        So many of the automaton's standard errors are allowed on top.
    fields : list of str
        The fields that are judged. "C" stands for all of its directions.
    noisy : bool
        Whether the automaton is among the engines.
    names : tuple of str
        All the fields of the lattice: "rho", "C0", "C1", ...
    """

    tolerance: NonNegative | None
    tolerance_c: NonNegative | None
    sigmas: NonNegative | None
    fields: list[str]
    noisy: bool
    names: tuple[str, ...]

    def __post_init__(self) -> None:
        check_fields(self)
        self.fields[:] = [choice("fields", name, ["C", *self.names]) for name in self.fields]
        if self.tolerance is None and self.tolerance_c is None and self.sigmas is None:
            raise InputError("Nothing would be judged. Give tolerance, tolerance_c or sigmas.")
        if self.sigmas is not None and not self.noisy:
            raise InputError(
                "sigmas counts the automaton's standard errors, and the automaton is not among "
                "the engines. Add ca, or give a tolerance instead."
            )
        if all(self.allowed(field, 1.0) is None for field in self.names):
            raise InputError("No limit applies to the chosen fields. Add a field, or a tolerance.")

    def allowed(self, field: str, largest_C: float) -> float | None:
        """The difference allowed before any noise, or None if this field is not judged."""
        is_correlation = field != "rho"
        judged = field in self.fields or (is_correlation and "C" in self.fields)
        if not judged:
            return None
        if is_correlation and self.tolerance_c is not None:
            return self.tolerance_c * largest_C
        if self.tolerance is not None:
            return self.tolerance
        if self.sigmas is not None:  # then noise is all that is allowed
            return 0.0
        return None
