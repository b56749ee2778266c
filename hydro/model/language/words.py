"""The words of a rule: those that the language has, and the names that a user gives.

An event changes a *row* of neighbouring sites. Its rate may read *counts* of the cells around the
row, such as `lost` or, for one species, `lost[red]`. It may also read the row's direction, and the
rule's parameters.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence, Set
from itertools import islice, product
from typing import Any, Literal

import numpy as np

from hydro.errors import InputError
from hydro.lattice.lattice import Lattice
from hydro.model.events import ROW_LENGTHS, Count
from hydro.model.language.formula import CONSTANTS
from hydro.model.language.syntax import FUNCTIONS, KEYWORDS, NAME
from hydro.validation import quoted, suggestion

#: A result has a correlation for each pair of species and each bond: 256 fields at this limit.
MAX_SPECIES = 8
#: The most characters in the name of a species or a parameter.
MAX_NAME = 32
EMPTY_WORD = "empty"

#: The contacts that each word counts. m and n are the paper's words.
COUNTS: dict[str, Literal["neighbours", "kept", "lost", "gained"]] = {
    "neighbours": "neighbours",
    "kept": "kept",
    "lost": "lost",
    "gained": "gained",
    "m": "kept",
    "n": "lost",
}
#: The components of the row's direction.
DIRECTIONS = ("ex", "ey", "ez")
_POSITIONS = ("x", "y", "z", "radius")
#: What each word means that a parameter therefore cannot be called.
RESERVED = {
    **dict.fromkeys(COUNTS, "a count of neighbours"),
    **dict.fromkeys(DIRECTIONS, "a component of the direction"),
    **dict.fromkeys(_POSITIONS, "a position"),
    "t": "the time",
    **dict.fromkeys(CONSTANTS, "a constant"),
    **dict.fromkeys(FUNCTIONS, "a function"),
    **dict.fromkeys(KEYWORDS, "part of the grammar"),
}


def checked_name(name: Any, kind: str) -> str:
    """The name of a species or a parameter, which `kind` says."""
    is_word = isinstance(name, str) and NAME.fullmatch(name) and name.isidentifier()
    if not is_word or len(name) > MAX_NAME:
        raise InputError(
            f"{quoted(name)} cannot name a {kind}. Begin with a letter, and go on with letters, "
            f"digits and _, up to {MAX_NAME} characters."
        )
    return str(name)


def checked_species(species: Any) -> tuple[str, ...]:
    """The species' names, from a list of them or from a single one."""
    if isinstance(species, str):
        species = species.replace(",", " ").split()
    elif isinstance(species, np.ndarray):
        species = np.atleast_1d(species).tolist()
    # The order of a set would change from run to run, and with it that of a result's fields.
    if not isinstance(species, Iterable) or isinstance(species, Mapping | Set | bytes):
        raise InputError(f'species = {quoted(species)} is refused: give a list, as ["go", "grow"].')
    names = tuple(checked_name(name, "species") for name in islice(species, MAX_SPECIES + 1))
    if not 1 <= len(names) <= MAX_SPECIES:
        count = "more" if names else "none"
        raise InputError(f"The limit is 1 to {MAX_SPECIES} species, and the rule has {count}.")
    for name in names:
        # A start that is a table with the key "fields" is a stored one, and not one by species.
        if name.lower() == EMPTY_WORD or name in (*KEYWORDS, "fields"):
            raise InputError(
                f"A species cannot be called {name}, which is a reserved word. List only the kinds "
                "of cell, under other names."
            )
        if names.count(name) > 1:
            raise InputError(f"The species {name} is listed twice.")
    _refuse_equal_columns(names)
    return names


def _refuse_equal_columns(species: Sequence[str]) -> None:
    """Refuse names that would give two columns of a table one heading."""
    if len(species) == 1:
        return  # a table does not name a single species
    pairs = [f"C0_{first}_{second}" for first, second in product(species, repeat=2)]
    fields = ["rho", "C0", *(f"rho_{name}" for name in species), *pairs]
    columns = [*fields, *(f"{field}_err" for field in fields)]
    for column in columns:
        if columns.count(column) > 1:
            raise InputError(
                f"With the species {', '.join(species)}, two columns of a table would be called "
                f"{column}. Rename a species, without _ and other than err."
            )


def counts_by_word(length: int, species: Sequence[str]) -> dict[str, Count]:
    """The counts that have a meaning in a row of this length."""
    counts = {}
    for word, contacts in COUNTS.items():
        if length in ROW_LENGTHS[contacts]:
            counts[word] = Count(contacts)
            for state, name in enumerate(species, start=1):
                counts[f"{word}[{name}]"] = Count(contacts, state if len(species) > 1 else None)
    return counts


def direction_words(length: int, lattice: Lattice) -> tuple[str, ...]:
    """The components that the direction of a row of this length has."""
    return DIRECTIONS[: lattice.dimension] if length > 1 else ()


def why_not_readable(
    name: str, length: int, species: Sequence[str], lattice: Lattice
) -> str | None:
    """Why the rate of a row of this length cannot read the name, if there is more to say."""
    word, _, index = name.removesuffix("]").partition("[")
    if word in COUNTS and length not in ROW_LENGTHS[COUNTS[word]]:
        if length == 1:
            return f"{word} needs a row of two sites. At a single site, count neighbours."
        return (
            f"{word} has no meaning in a row of {length} sites. Only rows of one or two count "
            "their neighbours, and a longer row names the sites that matter."
        )
    if word in COUNTS:
        if index == EMPTY_WORD:
            return f"only cells are counted. Subtract {word} from the number of sites."
        return f"{index!r} is no species. {suggestion(index, species)}"
    if name in DIRECTIONS and length == 1:
        return f"an event at a single site has no direction, and so no {name}."
    if name in DIRECTIONS:
        components = " and ".join(direction_words(length, lattice))
        return f"a direction on the {lattice} lattice has no {name}, only {components}."
    if name in (*_POSITIONS, "t"):
        return f"a rate cannot depend on {name}, or otherwise on the position or the time."
    if name in species:
        return f"{name} is a species. For its number of cells nearby, write neighbours[{name}]."
    return None
