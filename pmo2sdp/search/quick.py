"""One relaxation and one solve, for users who write their own loops."""

from __future__ import annotations

import math
import time
from dataclasses import replace

from pmo2sdp.certify.room import first_room
from pmo2sdp.certify.solving import RelaxationSolver
from pmo2sdp.compiled import Compiled
from pmo2sdp.frontend.plan import plan_that_fits
from pmo2sdp.frontend.relaxation import build, compiled
from pmo2sdp.model.options import Options
from pmo2sdp.questions.progress import Stop
from pmo2sdp.questions.report import step_of
from pmo2sdp.search import tuning
from pmo2sdp.search.joint import JointHierarchy
from pmo2sdp.search.state import Search


def answer_quickly(search: Search) -> None:
    """A design is solved with the Gram margin that its proof needs, and without only if that leaves no solution."""
    question, progress, began = search.question, search.progress, time.perf_counter()
    question.was_searched, is_decision = False, search.form.objective is None
    search.agenda.clear()
    options = replace(search.options, prefers_room=search.options.sparsity is None)
    if not question.is_settled:
        with progress.timing("compile"):
            relaxation = build(search.form, options) if search.is_named else _least_relaxation(search, options)
        progress.summary = relaxation.summary
        with progress.timing("solve"):
            solver = RelaxationSolver(relaxation, search.settings, search.budget, is_quick=True)
            room = first_room(relaxation)
            evidence = solver.with_gram_margin(room, search.budget) if room else None
            if evidence is None or not evidence.is_claim:
                evidence = solver.solve(search.budget, lambda one: is_decision and one.rigorous and one.strength >= 0)
        question.keep(evidence)
        progress.steps.append(step_of(question, evidence, time.perf_counter() - began))
    progress.stop = Stop.QUICK


def is_brief(search: Search) -> bool:
    """Whether even the dense relaxation is so small that building and solving it take some milliseconds."""
    form = search.form
    if search.is_named or search.options.multiplier or form.orders or search.settings.solver != "auto":
        return False
    sets = {part.feasible_set for part in form.parts}
    matrices = (*form.targets, *(matrix for one in sets for matrix in one.constraints))
    count, order = max(len(one.variables) for one in sets), max(1, *((m.degree + 1) // 2 for m in matrices))
    nodes = math.comb(count + order, order) * sum(matrix.size for matrix in matrices)
    return nodes * max(matrix.size for matrix in form.targets) <= tuning.BRIEF_NODES


def _least_relaxation(search: Search, options: Options) -> Compiled:
    """In the frames that the search would begin with, and with no term sparsity."""
    hierarchy = JointHierarchy(search.conditioned(), options)
    structure = hierarchy.structure(hierarchy.without_term_sparsity())
    return compiled(structure.coupling, list(map(plan_that_fits, structure.each)))
