"""A sum of ratios along a chain. Each ratio joins two variables, so the relaxation has small cliques."""

import pmo2sdp as pmo

x = pmo.variables("x", 12)
ratios = (x[:-1] - x[1:]) / (1 + x[:-1] ** 2 + x[1:] ** 2) + x[1:] / (2 + x[1:] ** 2)

result = pmo.solve(pmo.Problem(minimize=ratios.sum(), subject_to=[x >= -2, x <= 2]))
print(result.status, result.value, result[x])
