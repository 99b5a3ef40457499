"""The permutations and sign changes that leave an identity as it is, and how they act on its program.

The mean of a solution over the group is a solution too, and no worse. So the reduction loses nothing.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from pmo2sdp.algebra.groups import Group, SignedPermutation, TermTable, symmetries, thinned, unsigned_order
from pmo2sdp.algebra.matrix import PolyMatrix, block_diagonal
from pmo2sdp.algebra.polynomial import Rational, as_float, powers
from pmo2sdp.arrays import Array, distinct, offsets
from pmo2sdp.conic.orbits import Component, Orbits, Reduction, components_of, place_orbits
from pmo2sdp.frontend.structure import BlockStructure
from pmo2sdp.model.moment_map import Blocks, Goal, MomentMap, Symmetry

Term = tuple[list[tuple[int, int]], object, Rational]  # objects with their powers, a label, and the coefficient

_MOST_WORK = 15.0  # of the search for a group


def group_of(structure: BlockStructure, most_work: float = _MOST_WORK) -> Group:
    """Its elements fix each parameter, and map the cliques onto each other."""
    goal = structure.goal
    ends, form = goal.first_objects.tolist(), goal.form
    kinds = [0, *(1 + (name in form.linear) for name in form.variables), *[3] * goal.rows, 4]
    kinds += [5] * (ends[3] - ends[2] - 1) + [6] * len(form.equalities)
    terms = list(_terms(goal))
    inner = offsets(goal.weights.sizes) + ends[2]
    for cell in structure.cells:  # a further object ties each block's weight to its variables and its rows
        members = [*range(inner[cell.weight], inner[cell.weight + 1]), *(1 + k for k in cell.variables)]
        members += (ends[1] + row for row in cell.rows)
        terms += (([(len(kinds), 2), (member, 2)], ("cell", cell.high), 1) for member in members)
        kinds.append(7)
    factors = np.zeros((len(terms), max(len(own) for own, _, _ in terms), 2), np.int64)
    sizes: dict[object, int] = {}
    for row, (own, _, _) in zip(factors, terms, strict=True):
        row[: len(own)] = own
    size = np.array([sizes.setdefault((label, abs(c.numerator), c.denominator), len(sizes)) for _, label, c in terms])
    is_negative, counts = np.array([c < 0 for _, _, c in terms]), (ends[1] - 1, ends[2] - 1)
    table = TermTable(factors[..., 0], factors[..., 1], size, is_negative, np.array(kinds), *counts)
    found = symmetries(table, min(most_work, _MOST_WORK))
    shortened = (SignedPermutation(one.image[: ends[4]], one.sign[: ends[4]]) for one in found.generators)
    return replace(found, generators=[one for one in shortened if (one.image[: ends[2]] != np.arange(ends[2])).any()])


def _terms(goal: Goal) -> Iterator[Term]:
    """A constraint's are divided by its largest coefficient, since a positive multiple of it says the same."""
    form, (_, first_row, first_inner, first_equality, _) = goal.form, goal.first_objects.tolist()
    number = {name: k for k, name in enumerate(form.variables, 1)}

    def of_matrix(matrix: PolyMatrix, first: int, label: object, is_equality: bool = False) -> Iterator[Term]:
        for (i, j), entry in matrix.entries.items():
            rows = [(first + i, 2 - is_equality)] if i == j else [(first + i, 1), (first + j, 1)]
            for monomial, c in entry.terms.items():
                yield rows + [(number[name], power) for name, power in powers(monomial)], label, c

    for parameter, part in form.by_parameter(block_diagonal(form.targets)).items():
        yield from of_matrix(part, first_row, ("target", parameter))
    of_inequalities = (first_inner + offsets(goal.weights.sizes)[1:-1]).tolist()
    firsts = [*of_inequalities, *range(first_equality, goal.first_objects[4])]
    for first, matrix in zip(firsts, form.constraints, strict=True):
        normalised = matrix.scaled(1 / Fraction(matrix.largest_coefficient or 1))
        yield from of_matrix(normalised, first, "constraint", first >= first_equality)


def with_group(moments: MomentMap, group: Group, unpruned: Blocks) -> MomentMap:
    """Dropping the kernel of the equalities may spoil a symmetry. The `unpruned` blocks then serve instead."""
    counted = int(moments.goal.first_objects[2])
    generators, order = thinned(group.generators, counted), group.order
    if not all(_on_nodes(moments, one) for one in generators):
        whole = replace(moments, blocks=unpruned)
        if kept := [one for one in group.generators if _on_nodes(whole, one)]:
            moments = whole
        if len(kept) < len(group.generators):  # as a chordal closure of the terms can
            generators, order = kept, group.sign_order * (unsigned_order(kept, counted) if kept else 1)
    symmetry = Symmetry(generators) if generators else None
    return replace(moments, symmetry=symmetry, summary=moments.summary | {"group_order": order})


def reduction_of(moments: MomentMap) -> Reduction | None:
    """For an identity whose moments are known. None unless the generators really permute its program."""
    if (symmetry := moments.symmetry) is None:
        return None
    goal, blocks, generators = moments.goal, moments.blocks, symmetry.generators
    actions = [[act(moments, one) for one in generators] for act in (_on_nodes, _on_moments, _on_equalities)]
    if not all(map(all, actions)):
        return None
    nodes, variables, rows = (list(filter(None, action)) for action in actions)
    places = place_orbits(blocks.sizes, nodes)
    found = [Component(*one) for one in symmetry.components or ()] or components_of(blocks.sizes, nodes, places)
    equality_units = _units(goal.form.constraints)[len(goal.form.inequalities) :]
    row_units = np.append(np.ones(len(goal.gains)), equality_units[moments.multiples.equality])
    orbits = Orbits.of(len(moments.keys), variables), Orbits.of(len(row_units), rows), places
    return Reduction(blocks.sizes, *orbits, found, _units(goal.weight_matrices)[blocks.weight], row_units)


def _units(matrices: Sequence[PolyMatrix]) -> Array:
    return np.array([as_float(matrix.largest_coefficient or 1) for matrix in matrices])


def _moved(
    moments: MomentMap, one: SignedPermutation, monomial: Array, *rows: Array
) -> tuple[Array, list[Array], Array]:
    """The images of monomials and of rows of the targets, and the product of their signs."""
    factors, first = moments.table.rows, moments.goal.first_objects[1]
    image = moments.table.lookup(np.sort(one.image[factors], axis=1)[:, ::-1])[monomial]
    sign = one.sign[factors].prod(axis=1)[monomial] * np.prod([one.sign[first + row] for row in rows], axis=0)
    return image, [one.image[first + row] - first for row in rows], sign


def _matched(keys: Array, images: Array) -> Array | None:
    """The permutation that takes each key to its image, if there is one. Equal keys are interchangeable."""
    order, image_order = np.argsort(keys, kind="stable"), np.argsort(images, kind="stable")
    found = np.empty_like(order)
    found[image_order] = order
    return found if np.array_equal(keys[order], images[image_order]) else None


def _on_nodes(moments: MomentMap, one: SignedPermutation) -> tuple[Array, Array] | None:
    """Blocks are matched by a hash of their nodes, and then each node exactly."""
    goal, blocks = moments.goal, moments.blocks
    inner = goal.first_objects[2] + offsets(goal.weights.sizes)[blocks.weight[blocks.owner]] + blocks.inner
    monomial, (row,), sign = _moved(moments, one, blocks.monomial, blocks.row)
    triples = np.array([[blocks.monomial, monomial], [blocks.row, row], [inner, one.image[inner]]])
    known, _, nodes = distinct(((triples[0] * goal.rows + triples[1]) * len(one.image) + triples[2]).ravel())
    nodes, hashes = nodes.reshape(2, -1), np.random.default_rng(0).integers(0, 2**63, len(known), np.uint64)
    if (block := _matched(*np.add.reduceat(hashes[nodes], blocks.starts[:-1], axis=1))) is None:
        return None
    image = _matched(blocks.owner * len(known) + nodes[0], block[blocks.owner] * len(known) + nodes[1])
    return None if image is None else (image, sign * one.sign[inner])


def _on_moments(moments: MomentMap, one: SignedPermutation) -> tuple[Array, Array] | None:
    monomial, (row, column), sign = _moved(moments, one, *moments.labels)
    image = moments.variables_of(monomial, row, column)
    return (image, sign) if image.min(initial=0) >= 0 else None


def _on_equalities(moments: MomentMap, one: SignedPermutation) -> tuple[Array, Array] | None:
    """Those of the parameters stay, and the multiples move."""
    goal, own, fixed = moments.goal, moments.multiples, len(moments.goal.gains)
    monomial, rows, sign = _moved(moments, one, own.monomial, own.row, own.column)
    equality = goal.first_objects[3] + own.equality
    keys = goal.keys(own.monomial, own.row, own.column) * len(one.image) + equality
    if (image := _matched(keys, goal.keys(monomial, *rows) * len(one.image) + one.image[equality])) is None:
        return None
    return np.append(np.arange(fixed), fixed + image), np.append(np.ones(fixed), sign * one.sign[equality])
