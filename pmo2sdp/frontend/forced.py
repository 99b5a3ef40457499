"""Drops the nodes that no solution can use, and solves exactly for what that forces on the parameters.

A Lyapunov inequality vanishes at the equilibrium, so its Gram matrices are singular on the full basis. On what is
left they can be definite, and a loose solution then suffices for a proof (Löfberg 2009).
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pmo2sdp.algebra.dependence import solved_equalities
from pmo2sdp.algebra.polynomial import Monomial, Polynomial, Rational
from pmo2sdp.algebra.terms import exact_coefficients
from pmo2sdp.arrays import Array
from pmo2sdp.compiled import Compiled, Identity
from pmo2sdp.conic.forced_zeros import unpinned, usable_rows
from pmo2sdp.frontend.assembly import assemble
from pmo2sdp.frontend.plan import with_blocks
from pmo2sdp.model.moment_map import Multiples
from pmo2sdp.model.split import with_parameters


def without_forced_zeros(whole: Compiled) -> Compiled:
    """If what they force is a contradiction, the relaxation stays as it is: its moments then show where it fails."""
    if not (alive := usable_rows(whole.stacked)).any():
        return whole  # no solver takes a program without a block
    pairs = zip(whole.identities, whole.sections, strict=True)
    identities = [_with_nodes(identity, alive[section.nodes]) for identity, section in pairs]
    equalities = [equality for identity in identities for equality in _unreached_coefficients(identity)]
    values = solved_equalities(sorted(equalities, key=lambda equality: len(equality.terms)))
    if values is None or (whole.coupling.has_margin and whole.coupling.parameters[-1] in values):
        return whole
    if alive.all() and not values:
        return whole  # with all that it has worked out
    return Compiled(whole.coupling.substituted(values), tuple(_with_values(one, values) for one in identities))


def _with_nodes(identity: Identity, alive: Array) -> Identity:
    """Multiples that only the dropped nodes could cancel go with them."""
    if alive.all():
        return identity
    identity = assemble(with_blocks(identity.moments, identity.moments.blocks.keep(alive)))
    moments, program = identity.moments, identity.program
    is_matched = _is_in_a_block(identity)
    is_matched[moments.term_variables] = True
    first, entries = len(moments.goal.gains), program.equality_entries
    kept = unpinned(entries.where((entries.row >= first) & ~is_matched[entries.column]).transposed)[first:]
    if kept.all():
        return identity
    return assemble(replace(moments, multiples=Multiples(*(part[kept] for part in vars(moments.multiples).values()))))


def _is_in_a_block(identity: Identity) -> Array:
    return np.bincount(identity.program.variable, minlength=identity.program.variables) > 0


def _unreached_coefficients(identity: Identity) -> list[Polynomial]:
    """Of the target's monomials that neither a square nor a multiple has. Each is linear in the parameters."""
    moments, goal = identity.moments, identity.moments.goal
    is_reached = _is_in_a_block(identity)
    entries = identity.program.equality_entries
    is_reached[entries.column[entries.row >= len(goal.gains)]] = True
    if not len(unreached := np.flatnonzero(~is_reached[moments.term_variables])):
        return []
    owners: list[Monomial] = [(), *((name,) for name in goal.form.parameters)]
    coefficients, found = exact_coefficients(goal.matrices), dict[int, dict[Monomial, Rational]]()
    places = (part.tolist() for part in (unreached, moments.term_variables[unreached], goal.terms.matrix[unreached]))
    for term, variable, owner in zip(*places, strict=True):
        found.setdefault(variable, {})[owners[owner]] = coefficients[term]
    return list(map(Polynomial, found.values()))


def _with_values(identity: Identity, values: dict[str, Polynomial]) -> Identity:
    moments = identity.moments
    if (rewritten := with_parameters(moments.rewritten, values)) is moments.rewritten:
        return identity
    return assemble(replace(moments, rewritten=rewritten, goal=replace(moments.goal, form=rewritten.form)))
