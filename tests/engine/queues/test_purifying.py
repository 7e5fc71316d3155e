"""Purifying and swapping as soon as possible in the engine, against published values."""

import pytest

from voraswap_engine import Hardware, forecast, optimise


def test_two_werner_pairs_purify_as_bennett_et_al_found():
    """With two memories, a try waits half a second for the first pair and one for the second."""
    link = Hardware([0], success=1e-3, attempt_rate_hz=1e3, t2_s=1e9, fidelity=0.7)
    found = forecast(link, [], 2, purify=1)
    assert (found.pairs_per_s, found.fidelity) == pytest.approx((0.68 / 1.5, 0.735294), abs=1e-5)


def test_noisy_gates_at_the_ends_spoil_purifying():
    figures = {"success": 1e-3, "attempt_rate_hz": 1e3, "t2_s": 1e9, "fidelity": 0.95}
    clean, noisy = (
        forecast(Hardware([0], end_swap_fidelity=gates, **figures), [], 2, purify=1) for gates in (1, 0.95)
    )
    assert noisy.fidelity < 0.95 < clean.fidelity


def test_five_nodes_that_swap_as_soon_as_possible_match_inesta_et_al():
    """Their steps are seconds here, and their cut-off of two steps lets a pair reach an age of two."""
    chain = Hardware([0] * 4, success=0.9, attempt_rate_hz=1, t2_s=1e6, swap_success=1)
    assert 1 / forecast(chain, [1, 3, 2], 1, 2.5, asap=True).pairs_per_s == pytest.approx(1.389, rel=0.05)


def test_equal_figures_give_equal_samples():
    chain = Hardware([20] * 4, success=0.1, attempt_rate_hz=2000, t2_s=0.1, swap_success=0.9)
    assert forecast(chain, [1, 3, 2], 2, asap=True) == forecast(chain, [1, 3, 2], 2, asap=True)


@pytest.mark.parametrize("memories", [1, 100_000])
@pytest.mark.parametrize("figures", [{"success": 0}, {"swap_success": 0}, {"coherence_s": 7e-4}])
def test_a_chain_that_yields_nothing_ends_its_sample(memories, figures):
    chain = Hardware([20] * 3, **{"success": 0.1, "attempt_rate_hz": 2000, "t2_s": 0.1, **figures})
    assert forecast(chain, [1, 2], memories, 1e-5, asap=True).pairs_per_s == 0


def test_optimise_purifies_only_where_it_may():
    chain = Hardware([20] * 4, success=0.1, attempt_rate_hz=2000, t2_s=1, fidelity=0.94)
    assert not optimise(chain, 8, objective="key").reached
    best = optimise(chain, 8, objective="key", can=["purify"])
    assert best.reached and all(
        0 < rounds < count for rounds, count in zip(best.purify, best.memories, strict=True)
    )


def test_rounds_without_the_memories_are_refused():
    with pytest.raises(ValueError, match="link 1 has 2 with 2"):
        forecast(Hardware([9, 9], success=0.1, attempt_rate_hz=2000, t2_s=1), [1], [3, 2], purify=2)
