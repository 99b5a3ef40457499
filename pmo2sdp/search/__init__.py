"""What to try next, and when to stop. Start at `loop.py`; the numbers that steer it are in `tuning.py`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from pmo2sdp.budget import Budget
from pmo2sdp.errors import Error
from pmo2sdp.files import Record
from pmo2sdp.model.form import Form
from pmo2sdp.model.options import Options, Settings
from pmo2sdp.questions.progress import Progress
from pmo2sdp.questions.question import Question
from pmo2sdp.search.loop import answer
from pmo2sdp.search.quick import answer_quickly, is_brief
from pmo2sdp.search.state import Search


def search_for(form: Form, options: Options, settings: Settings, budget: Budget) -> Search:
    if not form.requirements:
        from pmo2sdp.search.optimize import OptimumSearch

        return OptimumSearch(form, options, settings, budget)
    from pmo2sdp.search.decide import DecisionSearch
    from pmo2sdp.search.design import DesignSearch

    return (DecisionSearch if form.objective is None else DesignSearch)(form, options, settings, budget)


@dataclass(frozen=True)
class Inquiry:
    """A search as the commands see it."""

    question: Question
    progress: Progress
    run: Callable[[], None]
    certificate: Callable[[Budget], Record]  # raises NoProof
    is_brief: bool = False  # whether `run` is sure to end within a moment

    @staticmethod
    def of(search: Search, is_quick: bool = False) -> Inquiry:
        def certificate(budget: Budget) -> Record:
            from pmo2sdp.search.certificates import certificate_of

            return certificate_of(search, budget)

        run = partial(answer_quickly if is_quick else answer, search)
        return Inquiry(search.question, search.progress, run, certificate, is_quick and is_brief(search))


def inquiry_into(form: Form, options: Options, settings: Settings, budget: Budget, is_quick: bool) -> Inquiry:
    if not form.why_not_convex:
        return Inquiry.of(search_for(form, options, settings, budget), is_quick)
    if is_quick:
        raise Error(f"--quick solves one SDP, but {form.why_not_convex}; give some parameters values, or leave it out")
    from pmo2sdp.search.nonconvex.search import NonconvexSearch

    search = NonconvexSearch(form, options, settings, budget)
    return Inquiry(search.question, search.progress, search.run, search.certificate)
