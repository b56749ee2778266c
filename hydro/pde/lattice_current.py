"""The lattice's own current along a bond in mean field, for any densities around the bond.

`hydro.pde.defect` compares it with the PDEs' current, to estimate their error. If all sites are
occupied independently, the current from the bond's far end into its near end is

    J = ρ_far (1 − ρ_near) ⟨T⟩_back − ρ_near (1 − ρ_far) ⟨T⟩_out,

where each ⟨T⟩ is the mean rate of that jump over the states of its *contacts*, the sites on which
its rate depends. J leaves out the factor 1/z for the choice among the z directions.

A *mechanism* is a rule's events without their rates, and a *channel* is one event in one direction
(`hydro.model.channels`). The keys of a channel's `strides` are its contacts. Their states select
one *entry* of the vector `model.rates`, so ⟨T⟩ is the sum of each entry's rate times its
probability.
"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

from hydro.derivation.transport import DENSITIES
from hydro.errors import InputError
from hydro.lattice.lattice import Site
from hydro.model.channels import Channel, Mechanism
from hydro.model.events import CELL, EMPTY
from hydro.model.model import Model

#: A slope of ρ, per step, at which the lattice's current is that of the continuum.
_GENTLE = 1e-5


class Current(NamedTuple):
    """For each bond: `J` into its near end, and ⟨T⟩ of the jumps `out` of that end and `back`.

    `uniform` is ⟨T⟩ in a uniform population with the mean density of the bond's two ends.
    """

    J: np.ndarray
    out: np.ndarray
    back: np.ndarray
    uniform: np.ndarray


@cache
def _jump_channels(mechanism: Mechanism) -> tuple[Channel, ...]:
    """Each movement's channel along the lattice's first jump, which stands for all directions."""
    channels = []
    for by_direction in mechanism.channels_by_event:
        event = by_direction[0].event
        if not event.is_movement:
            continue
        if event.before != (CELL, EMPTY) or event.directed or len(mechanism.species) > 1:
            raise InputError(
                "The PDEs' error is estimated only for one species that jumps to an empty "
                'neighbour, alike in all directions. Solve this rule with engine = "ode".'
            )
        channels.append(by_direction[0])
    return tuple(channels)


@cache
def _contacts(mechanism: Mechanism) -> tuple[Site, ...]:
    """The sites that the rate of any of the `_jump_channels` depends on, each once."""
    sites = [site for channel in _jump_channels(mechanism) for site in channel.strides]
    return tuple(dict.fromkeys(sites))


@cache
def surroundings(mechanism: Mechanism) -> np.ndarray:
    """The sites that decide a bond's current, as steps from its near end.

    The axes are [jump out or back, site, direction of the bond, coordinate]. The first site is that
    of the jumping cell, and the others are its contacts.
    """
    lattice = mechanism.lattice
    along_first = np.array([lattice.origin, *_contacts(mechanism)])
    # The symmetries of the lattice that take the first jump to each direction, as matrices.
    turns = [lattice.operation_taking(lattice.jumps[0], jump) for jump in lattice.jumps]
    out = np.stack([along_first @ turn for turn in turns], axis=1)
    # A jump and the jump back are mirror images through the middle of their bond.
    back = np.array(lattice.jumps) - out
    return np.array([out, back])


def lattice_current(model: Model, rho: np.ndarray) -> Current:
    """From the densities at the bonds' `surroundings`, as [jump out or back, site, bond]."""
    near, far = rho[:, 0]
    contacts = np.empty((rho.shape[1] - 1, 3, len(near)))  # all three ⟨T⟩ are found in one pass
    contacts[:, 0] = rho[0, 1:]
    contacts[:, 1] = rho[1, 1:]
    contacts[:, 2] = (near + far) / 2
    probabilities = _entry_probabilities(model.mechanism, contacts)
    out, back, uniform = np.einsum("e,e...->...", model.rates, probabilities)
    return Current(_net_current(near, far, out, back), out, back, uniform)


def mean_field_diffusivity(model: Model) -> np.ndarray:
    """J over the rise of ρ along the bond, on a gentle slope through each of the DENSITIES.

    Those are evenly spaced from 0 to 1. In that limit the lattice's current is the PDEs' own in
    mean field.
    """
    return model.rates @ _diffusivity_by_entry(model.mechanism)


@cache
def _diffusivity_by_entry(mechanism: Mechanism) -> np.ndarray:
    """The diffusivity per unit of each rate, as [entry, density]. J is linear in the rates."""
    lattice = mechanism.lattice
    first_bond = surroundings(mechanism)[:, :, 0]
    along_bond = lattice.position(first_bond) @ lattice.position(lattice.jumps[0])
    from_middle = along_bond[..., None] - 0.5
    rho = DENSITIES + _GENTLE * from_middle  # [jump out or back, site, density]
    near, far = rho[:, 0]
    out = _entry_probabilities(mechanism, rho[0, 1:])
    back = _entry_probabilities(mechanism, rho[1, 1:])
    return _net_current(near, far, out, back) / _GENTLE


def _net_current(
    near: np.ndarray, far: np.ndarray, out: np.ndarray, back: np.ndarray
) -> np.ndarray:
    """J, from ρ at the bond's two ends and ⟨T⟩ of its two jumps."""
    return far * (1 - near) * back - near * (1 - far) * out


def _entry_probabilities(mechanism: Mechanism, rho: np.ndarray) -> np.ndarray:
    """How likely a jump is to have each entry's rate, as [entry, ...].

    Its `_contacts` have the densities `rho` [contact, ...].
    """
    empty_or_full = zip(1 - rho, rho, strict=True)
    states = dict(zip(_contacts(mechanism), empty_or_full, strict=True))
    probabilities = np.zeros((mechanism.entry_count, *rho.shape[1:]))
    for channel in _jump_channels(mechanism):
        own_states = {contact: states[contact] for contact in channel.strides}
        for entry, probability in channel.entry_probabilities(own_states).items():
            probabilities[entry] = probability
    return probabilities
