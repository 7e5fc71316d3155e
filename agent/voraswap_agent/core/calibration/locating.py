"""From what each route shows to the corrections of its nodes: a linear fit, with Gaussian priors.

Nodes are taken to differ a little. But one that is far noisier than the rest is more likely than many that
are somewhat so. Each node is therefore tried as that one, and is allowed to differ as far as that helps.
"""

from collections.abc import Mapping, Sequence
from math import exp, log

import numpy as np
from scipy.linalg import block_diag

from voraswap_agent.core.calibration.quality import DECAY_PRIOR
from voraswap_agent.core.calibration.runs import near
from voraswap_agent.core.estimate.corrections import BOUNDS, NOISE, RATE, T2, Corrections, weights
from voraswap_protocol.messages.calibration import Evidence

_SHARED = block_diag(DECAY_PRIOR, 0.012**2, 0.3**2)
_OWN = block_diag(0.03 * DECAY_PRIOR, 0.003**2, 0.12**2)
_ODD = block_diag(3 * DECAY_PRIOR, 0.08**2, 1e-9)
_ODDS, _MOST_ODD, _LIKELY, _NAMED = 0.03, 3, 0.9, 0.15
# The model's rate is this far off from one plan to the next.
_RATE_ERROR = 0.02
_OF_NO_EVIDENCE = 3
FADING_S, IDLE_FADING_S = 86_400.0, 3600.0
"""Evidence fades to 1/e in so long. On a route that its chain has left that is sooner, so it is retried."""


def located(evidence: Mapping[str, Sequence[Evidence]], now: float) -> Corrections:
    """Each chain's evidence begins with that of its latest route."""
    routes: dict[tuple[str, ...], np.ndarray] = {}
    for some in evidence.values():
        for at, one in enumerate(some):
            kept = exp(min(one.time - now, 0) / (IDLE_FADING_S if at else FADING_S))
            routes[tuple(one.route)] = routes.get(tuple(one.route), 0) + kept * _with_rate(one)
    nodes = {node: at for at, node in enumerate(dict.fromkeys(node for one in routes for node in one), 1)}
    by_route = np.array([weights(route, nodes) for route in routes])
    information = block_diag(*(matrix[:4, :4] for matrix in routes.values()))
    pull = -np.concatenate([matrix[:4, 4] for matrix in routes.values()])
    priors, oddness = np.array([_SHARED, *[_OWN] * len(nodes)]), np.zeros(len(nodes))
    # A node that has all but failed is no rarer than one that is somewhat noisy.
    odd = _ODD.copy()
    odd[NOISE, NOISE] += max(max(one.near[NOISE] for some in evidence.values() for one in some), 0) ** 2
    for turn in range(_MOST_ODD + 1):
        # In the space of the routes' corrections, which is far smaller than that of the nodes'.
        prior = _route_prior(by_route, priors)
        solved = np.linalg.solve(
            np.eye(len(prior)) + information @ prior, np.column_stack([pull, information])
        )
        scores = np.einsum("rkn,rk->nk", by_route, solved[:, 0].reshape(-1, 4))
        chances = _chances_of_being_odd(by_route, scores, solved[:, 1:], odd) * (oddness < _NAMED)
        if turn == _MOST_ODD or chances.sum() < 0.5:
            break
        priors[1:] += chances[:, None, None] * odd
        oddness += chances * (chances.sum() > _LIKELY)
    headroom = {tuple(one.route): one.headroom for some in evidence.values() for one in some}
    pulled = _within_bounds(prior, solved, np.array([headroom[route] for route in routes]))
    parts = np.einsum("nkl,rln,rl->kn", priors, by_route, pulled.reshape(-1, 4), optimize=True)
    refuted = any(one.refutes or one.extra_swap_s for some in evidence.values() for one in some)
    parts[:RATE] *= refuted
    left, count = prior - prior @ solved[:, 1:] @ prior, len(routes)
    worse = (parts[NOISE, 1:] / 0.02 - parts[T2, 1:]) > 0
    # One route cannot tell its own nodes' noise from all nodes'.
    suspects = [
        node for node, at in nodes.items() if oddness[at - 1] > _NAMED and worse[at - 1] and count > 1
    ]
    return Corrections(
        nodes,
        parts,
        {route: left[4 * at : 4 * at + 4, 4 * at : 4 * at + 4].copy() for at, route in enumerate(routes)},
        left.reshape(count, 4, count, 4).diagonal(axis1=0, axis2=2).mean(axis=2) + _OF_NO_EVIDENCE * _OWN,
        refuted,
        suspects,
        evidence,
    )


def _within_bounds(prior: np.ndarray, solved: np.ndarray, headroom: np.ndarray) -> np.ndarray:
    """Hold at its bound each correction that would pass it, so that the others make up for it."""
    low, high = (np.tile(bound, (len(headroom), 1)) for bound in BOUNDS)
    low[:, NOISE] = np.maximum(low[:, NOISE], -headroom)
    free, response = solved[:, 0], np.eye(len(prior)) - solved[:, 1:] @ prior
    pulled, targets = free, np.full(len(prior), np.nan)
    for _ in range(_MOST_ODD):
        within = np.clip(found := prior @ pulled, low.ravel(), high.ravel())
        if not (beyond := abs(found - within) > 1e-4).any():
            break
        targets[beyond] = within[beyond]
        held = ~np.isnan(targets)
        moves = prior[held] @ response[:, held] + 1e-10 * np.eye(held.sum())
        pulled = free + response[:, held] @ np.linalg.solve(moves, targets[held] - prior[held] @ free)
    return pulled


def _with_rate(evidence: Evidence) -> np.ndarray:
    """Its misfit over all four corrections."""
    matrix, kept = np.zeros((5, 5)), [0, 1, 2, 4]
    matrix[np.ix_(kept, kept)] = near(np.reshape(evidence.misfit, (4, 4)), np.array(evidence.near))
    if evidence.pairs:
        row = np.array([0, 0, 0, 1, -log(evidence.rate_factor)])
        matrix += np.outer(row, row) / (_RATE_ERROR**2 + min(evidence.rate_factor_error, 0.05) ** 2)
    return matrix


def _route_prior(by_route: np.ndarray, priors: np.ndarray) -> np.ndarray:
    count = len(by_route)
    prior = np.zeros((count, 4, count, 4))
    for one, other in np.argwhere(priors.any(axis=0)):
        prior[:, one, :, other] = by_route[:, one] * priors[:, one, other] @ by_route[:, other].T
    return prior.reshape(4 * count, 4 * count)


def _chances_of_being_odd(
    by_route: np.ndarray, scores: np.ndarray, precision: np.ndarray, odd: np.ndarray
) -> np.ndarray:
    """For each node, the chance that it is the one that differs much, by its Bayes factor."""
    count = len(by_route)
    blocks, own = precision.reshape(count, 4, count, 4), by_route[:, :, 1:]
    sharpness = np.array(
        [
            [(own[:, one] * (blocks[:, one, :, other] @ own[:, other])).sum(axis=0) for other in range(4)]
            for one in range(4)
        ]
    ).transpose(2, 0, 1)
    steps = np.linalg.solve(np.linalg.inv(odd) + sharpness, scores[1:, :, None])[:, :, 0]
    logs = ((scores[1:] * steps).sum(axis=1) - np.linalg.slogdet(np.eye(4) + odd @ sharpness)[1]) / 2 + log(
        _ODDS
    )
    odds = np.exp(logs - max(logs.max(), 0))
    return np.asarray(odds / (odds.sum() + exp(-max(logs.max(), 0))))
