"""The numbers that steer the search. None can make a claim false: a bad one costs time, or leaves a gap open.

Work is in the units of `budget.py`, so none of these depends on the speed of the machine.
"""

import math

# Patience: the work without a gain after which a search stops; more, for each unit of work before its last gain; and
# the relaxations without a gain after which it stops in any case. `patience.py` says when each holds.
OPEN_PATIENCE = (30.0, 3.0, math.inf)
UNPROVED_PATIENCE = (20.0, 1.0, 12)
IMPROVABLE_PATIENCE = (15.0, 1.0, 7)
GOOD_PATIENCE = (0.2, 0.3, 3)
GRANTED_STEPS = 3  # relaxations without a gain that an answer which does not serve yet always gets
REAL_GAIN = 0.05  # of the gap: less is no gain
WIDE_GAP = 0.02  # of the bound: a wider gap, or an unknown one, counts as this
FURTHER_SHARE = 0.25  # of the seconds by which a time limit passes the default: more work for each of these budgets

# Shares of the time that is left before the user's limit. They matter only where that limit is near.
LONE_STEP_SHARE = 0.85  # for a first bound, which matters most, and for a relaxation that no other could replace
STEP_SHARE = 0.6  # one stubborn solve must not take the time of all that could follow
SOLVING_SHARE = 0.92  # of a step; the rest is for finding points
PROOF_SHARE = 0.5  # for a proof or a limit, which the search for a counterexample must follow
SHARE_BEFORE_CERTIFICATE = 0.7  # rounding and checking need the rest
BRIEF_NODES = 100  # a quick solve with no more ends too soon for the limit to need a thread that watches it

# Points
FIRST_STARTS, FIRST_WORK = 4, 0.1  # random ones before any relaxation, where they are cheap
WIDE_BOX = 10  # in a narrower one the first moments find points sooner than those do
RUN_OFF_STARTS, RUN_OFF_WORK = 2, 1.0  # without a box, at any size
NEAR_WORK = 0.05  # for starts from the moments, beyond as much as their relaxation took
NEAR_SHARE = 0.25  # or this share of that for an optimum, where each later relaxation gives better starts
STARTS_PER_STEP, STARTS_WORK, STARTS_SHARE = 8, 0.02, 0.2  # after a step that settles nothing; the share is of its work
CHECKING_STARTS, CHECKING_WORK = 6, 1.0  # against a claim that is not proved everywhere
LAST_STARTS, LAST_WORK = 100, 5.0  # when no relaxation is left
WIDE_SEARCH_WORK = 3.0  # for one search at all scales; a small problem needs a tenth of it
REMEMBERED_POINTS = 3  # that broke earlier parameters
ZEROS_WORK, MOST_ZEROS = 0.3, 64  # for each identity: where it has nothing to spare; each is tested in exact arithmetic
MOST_SEARCHED_ORDER = 13  # for those; beyond it, the powers cancel too much for a local solver
HOPELESS = 0.1  # of the gap: a solution this near to its relaxation's value cannot close it
CUTOFF_ABOVE = 0.05  # of the best value: with less, the set below the cutoff would have hardly any interior

# Proofs
MARGIN_AT_ONCE = 1.0  # predicted work, from which a first solve leaves the Gram margin that its proof will need
MARGIN_RISK = 6  # times that work: room for two solves on a slow machine, since there may be no such margin
OPTIMUM_PROOF_WORK = 4.0  # for the ladder, where the answer serves without its proof
PROOF_WORK = 15.0  # and where it is of little use without
CERTIFICATE_WORK = 20.0  # more, for a user who has asked for a certificate
MOST_DESIGN_LOSS = 1e-3  # of its objective: what a design may give up for a proof
LEAST_DESIGN_SIZE = 1e-2  # of its scale: what the first try may give up is relative to this, near an objective of 0
FEASIBILITY_WORK = 5.0  # for a solve without the objective

# The other side of requirements with parameters
FEW_PARAMETERS = 25  # up to here, a few points nearly always give the true limit
SCENARIO_WORK = 2.0  # for a refutation, or the limit of such a design
LARGE_SCENARIO_WORK = 0.15  # for the limit of a larger one, which seldom meets its bound
SCENARIO_SHARE = 0.3  # of all other work, beyond those
NEAR_LIMIT = 0.9  # of the gap that counts as closed: a limit this near needs no more work
RAY_WORK = 30.0  # for each half of a ray of parameters, beyond as much as all work so far
ENTRIES_WORK = 2.0  # likewise, for the statuses of single entries

# The hierarchy
MORE_ORDERS = 6  # above the least; solvers lose their accuracy beyond
MOST_MULTIPLIER = 3  # the paper's examples need no more
MOST_PRODUCTS = 2000  # of linear constraints, each of which is a block
NODE_MERGING = 1.3  # the exponent for the cliques of the chordal closure, within the range that the paper uses
CLIQUE_MERGING = 1.0  # for cliques of variables: wherever the union is smaller than the two together
MANY_CLIQUES = 12  # from here, raising the order in some cliques can save much
FAR_FROM_FLAT = 0.3  # of the furthest clique: those beyond this get the higher order
MOST_RAISED = 0.4  # of the cliques; with more, raising all costs about the same
WORTH_AN_ODD_DEGREE = 20_000  # entries, from which a target of odd degree on a box first does without the one above
MOST_KEPT_VARIABLES = 8  # of an inequality that gets a clique of its own at a higher order
ACTIVE = 0.1  # of its size: an inequality with less to spare at the best point is likely to be broken next

# The queue
SIZING_WORK = 0.003  # for each identity, at each look at a candidate
PLANNING_WORK = 2e-7  # for each entry before any block is split
STEP_OVERHEAD = 0.05  # work that any step takes
CHEAP = 0.25  # work, below which a weaker relaxation saves nothing worth having
WORTH_A_GROUP = 0.5  # work, from which we look for a group
MOST_GROUP_TERMS = 50_000  # of an identity; with more, the search for its group costs too much
MOST_GROUP_ENTRIES = 1.2e7  # and with more entries, so does building its whole blocks
GROUP_WORK = 1e-6  # for each entry of the whole blocks: to reduce them, and again to judge a solution on them
WORTH_COUNTING = 3.0  # work, from which the moments under term sparsity are counted: a guess can be far too low
EXPENSIVE = 10.0  # work, from which the weak chordal closure is worth a try first
EXPENSIVE_SHARE = 0.25  # or this much of the time left
SMALL_BLOCK = 20  # rows; cutting such blocks into overlapping cliques saves nothing
WORTHWHILE_SAVING = 1.5  # term sparsity must be this much cheaper than the sign blocks, which lose nothing
MOST_OVERRUN = 3  # predictions are rough, so a step may start that is predicted to take this many times the time left

# Penalties, which multiply a candidate's predicted work
# The first three moves pay less often than the others, and the last two nearly always do.
FIRST_PENALTIES = {"GROUPING": 2.0, "SCALARIZE": 2.0, "MULTIPLIER": 1.5, "CONSTRAINTS": 0.1, "REPEAT": 0.1}
MOVE_PENALTY = 3.0  # for a move without real gain
ORDER_PENALTY = 1.5  # less for the order, the one move that converges
SUCCESSOR_PENALTY = 1.5  # for all that follows from such a step
FRAME_PENALTY = 2.0  # for a new frame while the solver has no trouble in the old one

# Frames
MOST_FRAMES = 6  # each repeats the whole hierarchy
ALIKE_FRAMES = 4  # their units differ by less than this factor, and their origins by fewer units
LARGE_UNIT = 100  # in such units the terms of a polynomial are far larger than its value near a minimum
UNTROUBLED = 1.0  # of the tolerance: an interior-point solution within this gives no reason to try another frame
UNTROUBLED_FIRST_ORDER = 1e3  # a first-order one was most often stopped early on purpose
UNTROUBLED_DESIGN = 30.0  # a design that is proved has given up some of its objective for that

# Branching
BRANCHING_FROM = 1.5  # work of the hierarchy; one relaxation of the whole problem says more, such as all minimisers
BRANCHING_LEAD = 2  # times the work of the hierarchy: its share while its bound is the best
QUICK_NARROWING = 0.8  # of the gap: a round of boxes that leaves less is not charged to branching's share
MOST_BRANCHED = 12  # variables that are not linear; in more, halving one gains nothing
CLOSED = 0.7  # of the gap that counts as closed: a box this near to the best value is done
CASE_OVERHEAD = 0.02  # work, for rewriting and building
CASE_ACCURACY = 0.1  # of the distance from closing its box: how accurate a bound need be
CHEAP_CASE = 0.06  # work, below which a lower order saves nothing
COSTLY_CASE = 1.0  # work, from which a box is shrunk before it is solved
FIRST_RAISE = 5.0  # times the work so far: what a box may cost at the first order above the least
LATER_RAISE = 0.03  # and at each further one
CASE_SHARE = 0.5  # but no more of the time left
MOST_CASE_ORDERS = 3  # above the least; small boxes need no more
MOST_FAILURES = 12  # ever smaller boxes in a row on which nothing is proved: then splitting does not help
FAR_BETTER = 0.3  # of its value: a point this much better is worth shrinking the whole box again
CASE_SEARCH_SHARE = 0.2  # of the work, for points in the open boxes; twice that while there is none
LOOSE_CUTOFF = 0.05  # of the best value, above it
TIGHT_CUTOFF = 10  # closed gaps above it, to shrink a box with
CUTOFF_BELOW = 0.5  # closed gaps below it; less than CLOSED
LEAST_SPREAD = 0.1  # of a box's radius: so that a variable which the moments fix is split at last
OFF_MIDDLE = 0.2  # of a width: how far a split follows the mean
FAR_END = 10  # times a variable's size: an end beyond is as good as none,
OUTWARDS = 3.0  # and the split lies this many times that size towards it
NARROWEST = 1e-9  # of its ends; floats cannot tell the halves of a narrower box apart
MOST_DECADES = 30  # from 1, of the size of a box that is split

# Shrinking a box
SHRINKING_SHARE = 0.3  # of the time left
SHRINKING_PASSES = 8
WORTHWHILE_PASS = 0.1  # of the widths: after a pass that cuts off less, another gains little
LEAST_CUT = 0.01  # of a width: less is not worth a lemma in a certificate
END_ACCURACY = 0.01  # of a variable's size
CUT_DIGITS = 1e-3  # of that: a cut is rounded outwards by this, which also leaves its exact proof room
MOST_LINEAR_ENDS = 40  # that are sought for linear variables without a box

# Designs that are not convex. Room is the least eigenvalue of the Gram matrices, where coefficients are about 1.
LEAST_ROOM = 1e-7  # with less, a proof is likely to fail
WANTED_ROOM = 1e-6  # that a step aims at
NEAR_ROOM = 1e-5  # with less, the parameter that is bisected on is what limits the room
FIRMNESS = 100  # convex requirements give up this much less room than the others, so unknowns do not collapse to 0
MOST_ROOM = 1e-2  # more would only blow up unknowns that have no scale of their own
TRACE_COST = 1e-8  # keeps those unknowns finite
NOISE = 1e-11  # of a coefficient: a parameter that moves none by more is taken for 0
COST_WEIGHT, LEAST_COST_WEIGHT = 1e-3, 2e-6  # beside the room; it falls while a step gives up room for the cost
WEIGHT_STEP = 5  # by which it rises again
FIRST_RADIUS, LEAST_RADIUS, MOST_RADIUS = 0.3, 1e-5, 0.6  # of a step, as a share of the coefficients that it changes
SHRINKING = 2.5  # of that radius, after a step that is not fair
POOR_STEP, FAIR_STEP, GOOD_STEP = 0.05, 0.25, 0.6  # shares of the gain that the linearisation promised
LEAST_PENALTY = 100.0  # a step that leaves one over this of room missing has gained nothing
LEAST_PROGRESS = 0.02  # of the missing room: where a step promises less, we are at a dead end
STEPS_PER_FRAME = 45  # after which the frames are chosen anew
MANY_ROUNDS = 12  # or after this many, if they end with a gain
DOMAIN_GROWTH, LEAST_DEPTH = (0.45, 8), 0.2  # or once a domain that has the origin well inside changes by these factors
BRACKETING = 4  # the factor between values, until one works and one does not
REACH_OF_FRAMES = 15  # the factor by which a scalar may change before they are chosen anew
MOST_STAGES = 50  # compilations in all
ROUND_TOLERANCE = 10  # times the tolerance: with a smaller gain, the rounds end
STAGE_GAIN = 2e-3  # of the cost: with a smaller gain, no further frames or orders are tried
MOST_STAGE_WORK, LEAST_SOLVES = 40.0, 15  # a higher order is tried if that many solves are predicted to fit that work
HOPELESS_ORDERS = 2  # above the least, at which nothing has worked
RANDOM_STARTS, RANDOM_WORK = 24, 3.0  # where none is given, and the first leads nowhere
START_FACTORS = (1, 1e2, 1e4, 1e6, 1e8, 1e10)  # for a polynomial in a domain that has no start, to shrink the domain
AS_GOOD = 0.02  # of room: a smaller factor that loses no more is preferred
ROUNDS_SHARE = 0.7  # of the time; the proof needs the rest
PROOF_EVERY = (3.0, 12)  # work, and as much as that many solves: after more, the best round so far is proved
ROUND_PROOF_WORK = (4.0, 10)  # for that proof, likewise
RUNAWAY = 1e12  # times the first cost that worked: the objective seems to have no bound
MOST_MIXED_PARAMETERS = 400  # whose directions are set at right angles
LEAST_OVERLAP = 1e-12  # keeps those directions finite where parameters repeat each other
