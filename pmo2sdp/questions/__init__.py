"""The three questions that users ask. Each owns its evidence, its ranking of answers, its statuses and its words."""

from __future__ import annotations

from pmo2sdp.model.form import Form
from pmo2sdp.questions.decide import Decide
from pmo2sdp.questions.design import Design
from pmo2sdp.questions.optimize import Optimize
from pmo2sdp.questions.question import Question


def question_of(form: Form, tol: float) -> Question:
    kind = Optimize if not form.requirements else Decide if form.objective is None else Design
    return kind(form, tol)
