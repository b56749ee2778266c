"""`hydro.equations`: a rule's PDEs as sympy expressions, text and LaTeX.

This is the user's view of the derivation. `symbolic` gives the equations of the density ρ and of
the correlation C^l across each bond e_l as sums of products, and `printing` writes them out. `PDEs`
turns the same sums into ordinary sympy expressions.
"""

from __future__ import annotations

import re
from functools import cached_property
from typing import Annotated, Any

import sympy
from pydantic import Field

from hydro.derivation.continuum import FIRST, SECOND, VALUE
from hydro.derivation.notation import Latex, Markdown, Text
from hydro.derivation.printing import bond_vectors, render
from hydro.derivation.symbolic import Symbolic, symbolic_equations
from hydro.errors import InputError
from hydro.lattice.fields import reported_fields
from hydro.model.closures import CLOSURES
from hydro.model.rule import Rule
from hydro.model.rule_section import rule_settings
from hydro.validation import checked, choice, quoted


class Nabla(sympy.Function):
    """Nabla(u, l, *e_l) = e_l·∇u, which is worked out once no field is left as a bare symbol.

    The fields rho, C0, ... are symbols, whose derivative by x would be zero. So the derivative
    waits until a user has replaced them by functions of x, y and z.
    """

    @classmethod
    def eval(cls, u: sympy.Expr, index: sympy.Integer, *e: sympy.Expr) -> sympy.Expr | None:
        """sympy calls this for each new Nabla. None leaves it as it is."""
        symbols = {symbol.name: symbol for symbol in u.free_symbols}
        # A dummy may stand for a field, as it does amid a simultaneous substitution.
        if u.has(sympy.Dummy) or any(re.fullmatch(r"rho|C\d", name) for name in symbols):
            return None
        along = zip("xyz", e, strict=False)
        return sympy.Add(*(step * u.diff(symbols[x]) for x, step in along if x in symbols))

    def _sympystr(self, printer: Any) -> str:
        return f"nabla{self.args[1]}({printer._print(self.args[0])})"

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        u, index = self.args[:2]
        operand = printer._print(u)
        if not (u.is_Symbol or isinstance(u, Nabla)):
            operand = rf"\left({operand}\right)"
        text = rf"\nabla_{{{index}}} {operand}"
        return rf"\left({text}\right)^{{{exp}}}" if exp else rf"\left({text}\right)"


class PDEs:
    """A rule's hydrodynamic equations, from `equations`. A notebook typesets them.

    Lengths are in lattice steps and times in attempts. The expressions are in the sympy symbols
    `rho`, `C0`, `C1`, ... and any parameters that were left open. ∇_l is the derivative along the
    bond e_l. It is worked out once every field is replaced by a function of the symbols x, y, z.

    Attributes
    ----------
    rates : dict
        ∂t of each field, by its name: "rho", "C0", "C1", ... Mean field has "rho" alone.
    currents : tuple
        The current J_l along each bond. ∂t ρ is −Σ_l ∇_l J_l, plus division and death.
    equilibrium_correlations : dict
        The value at which the jumps hold "C0", "C1", ... in a uniform population.
    diffusivity : sympy.Expr
        D(ρ) of long waves, in steps² per attempt.
    """

    def __init__(self, _derived: Symbolic, _every: bool) -> None:
        if not isinstance(_derived, Symbolic):
            raise InputError("PDEs are not made by hand. Call hydro.equations with a rule.")
        self._derived = _derived
        self._every = _every
        self._names = reported_fields(_derived.lattice).names
        self._fields = sympy.symbols(self._names)
        self._vectors = bond_vectors(_derived.lattice)

    @cached_property
    def rates(self) -> dict[str, sympy.Expr]:
        rates = [self._derived.total(terms, self._variable) for terms in self._derived.local]
        rates[0] -= sympy.Add(*(self._nabla(J, d) for d, J in enumerate(self.currents)))
        return dict(zip(self._names, rates, strict=False))

    @cached_property
    def currents(self) -> tuple[sympy.Expr, ...]:
        return tuple(self._derived.total(terms, self._variable) for terms in self._derived.current)

    @cached_property
    def equilibrium_correlations(self) -> dict[str, sympy.Expr]:
        classes = zip(
            self._derived.lattice.bond_classes, self._derived.equilibria().values(), strict=True
        )
        return {f"C{d}": C for bonds, C in classes for d in bonds}

    @cached_property
    def diffusivity(self) -> sympy.Expr:
        return self._derived.long_wave_diffusivity()

    def text(self, width: int = 100) -> str:
        """The equations in Unicode, on lines of at most `width` characters."""
        width = checked("width", width, Annotated[int, Field(ge=1)])
        return render(self._derived, Text(width), self._every)

    def latex(self) -> str:
        """The equations in amsmath's `align*`, with the explanations as comments."""
        return render(self._derived, Latex(), self._every)

    def __repr__(self) -> str:
        return self.text()

    def _repr_markdown_(self) -> str:
        return render(self._derived, Markdown(), self._every)

    def _nabla(self, u: sympy.Expr, d: int) -> sympy.Expr:
        return Nabla(u, d, *self._vectors[d])

    def _variable(self, kind: int, field: int, index: int) -> sympy.Expr:
        """The expression of one factor of a term. Field 0 is ρ, and field 1 + l is C^l.

        By its `kind`, it is the field's value, or its first or second derivative along the bond
        `index`. The last kind is the cross product of its gradient with that of the field `index`.
        """
        u = self._fields[field]
        nabla = self._nabla
        if kind == VALUE:
            return u
        if kind == FIRST:
            return nabla(u, index)
        if kind == SECOND:
            return nabla(nabla(u, index), index)
        v = self._fields[index]
        a, b = self._derived.lattice.basis_bonds
        return nabla(u, a) * nabla(v, b) - nabla(u, b) * nabla(v, a)


def equations(
    rule: Rule | str, closure: str = "pair", *, all_directions: bool = False, **settings: Any
) -> PDEs:
    """Derive a rule's PDEs, its equilibrium correlation and its diffusivity, exactly.

    Parameters
    ----------
    rule : Rule or str
        A rule, or the name of one: "exclusion", "gap", "adhesion", "linear" or "table". With a
        name, the parameters that `settings` leaves out stay symbols.
    closure : {"pair", "mean-field"}
    all_directions : bool
        Also print the equations that follow from the others by rotation. The sympy expressions
        always include them.
    **settings
        With a name: the rule's parameters, `lattice`, and the rates per attempt of `proliferation`
        and `death`. Either rate may be "symbolic", for the symbol `lambda` or `delta`.

    Returns
    -------
    PDEs

    Raises
    ------
    InputError
        If a setting is unknown or out of range, or the closure has no PDEs. Also on the chain, and
        for events that no named rule has.

    Examples
    --------
    >>> import hydro
    >>> pdes = hydro.equations("gap", closure="mean-field")
    >>> print(pdes.text().splitlines()[-1])
    D(ρ) = (1/4) [1 − p + (2p − 1)ρ(2 − ρ)]
    >>> pdes.diffusivity.subs({"p": 1, "rho": 1})
    1/4
    """
    if not isinstance(rule, Rule | str):
        raise InputError(
            f'{quoted(rule)} is no rule. Give one such as hydro.gap(0.9), or a name: "gap".'
        )
    if isinstance(rule, Rule) and settings:
        raise InputError(
            f"A Rule holds all its settings, so {', '.join(settings)} cannot be given beside it. "
            f'Give the name instead, as in hydro.equations("{rule.name}", ...).'
        )
    section = rule_settings(rule) if isinstance(rule, Rule) else settings | {"name": rule}
    every = all_directions is not None and checked("all_directions", all_directions, bool)
    return PDEs(symbolic_equations(section, choice("closure", closure, CLOSURES)), every)
