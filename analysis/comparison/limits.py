"""How large a difference between two results may be.

A result of one solver, or *engine*, is compared with a reference from another. Their *fields* are
the density "rho" and the correlations "C0", "C1", ... of neighbouring sites along each bond
direction. With several species, they also have fields such as "rho_red" and "C0_red_green". One
engine, the automaton ("ca"), is a stochastic simulation, and has standard errors.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from analysis.tables.species import FieldKey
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
        The fields that are judged. A word without a direction stands for all directions, and one
        without species for all cells together and for every species.
    noisy : bool
        Whether the automaton is among the engines.
    keys : dict
        All the fields that are compared, by name.
    """

    tolerance: NonNegative | None
    tolerance_c: NonNegative | None
    sigmas: NonNegative | None
    fields: list[str]
    noisy: bool
    keys: dict[str, FieldKey]

    def __post_init__(self) -> None:
        check_fields(self, skip=["keys"])
        self.fields[:] = [self._known_word(word) for word in self.fields]
        if self.tolerance is None and self.tolerance_c is None and self.sigmas is None:
            raise InputError("Nothing would be judged. Give tolerance, tolerance_c or sigmas.")
        if self.sigmas is not None and not self.noisy:
            raise InputError(
                "sigmas counts the automaton's standard errors, and the automaton is not among "
                "the engines. Add ca, or give a tolerance instead."
            )
        if all(self.allowed(field, 1.0) is None for field in self.keys):
            raise InputError("No limit applies to the chosen fields. Add a field, or a tolerance.")

    def _known_word(self, word: str) -> str:
        if any(word in _words_for(key) for key in self.keys.values()):
            return word
        # The correlations of pairs may be hundreds, so a refusal lists one as an example.
        pairs = [name for name, key in self.keys.items() if len(key.species) == 2]
        others = [name for name in self.keys if name not in pairs]
        return choice("fields", word, ["C", *others, *pairs[:1]])

    def allowed(self, field: str, largest_C: float) -> float | None:
        """The difference allowed before any noise, or None if this field is not judged."""
        key = self.keys[field]
        if _words_for(key).isdisjoint(self.fields):
            return None
        if not key.is_density and self.tolerance_c is not None:
            return self.tolerance_c * largest_C
        if self.tolerance is not None:
            return self.tolerance
        if self.sigmas is not None:  # then noise is all that is allowed
            return 0.0
        return None


def _words_for(key: FieldKey) -> set[str]:
    """The words that choose this field. C0_a_b has also C0, C_a_b and C."""
    words = {key.name, FieldKey(key.direction).name}
    if not key.is_density:
        words |= {"C", "_".join(["C", *key.species])}
    return words
