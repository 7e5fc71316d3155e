"""A link's noise in its two forms: an error rate for each basis, or a fidelity with a bias.

A fresh pair has x = y = 1 − 2·error_x and z = 1 − 2·error_z, so its fidelity is 1 − error_x − error_z/2.
The bias is (error_x − error_z) / (error_x + error_z): 0 for a Werner pair, and 1 for phase errors only.
The fidelity then says how much noise there is and the bias of what kind, so either can change by itself.
"""

RANDOM = 0.5
"""The error rate of results that have nothing to do with each other."""


def fidelity_and_bias(error_x: float, error_z: float) -> tuple[float, float]:
    error_x, error_z = min(error_x, RANDOM), min(error_z, RANDOM)
    return 1 - error_x - error_z / 2, (error_x - error_z) / (error_x + error_z or 1)


def error_rates(fidelity: float, bias: float) -> tuple[float, float]:
    """Those in the X and in the Z basis."""
    mean = (1 - fidelity) / (1.5 + bias / 2)
    return min(mean * (1 + bias), RANDOM), min(mean * (1 - bias), RANDOM)


def check_both_errors(error_x: object, error_z: object) -> None:
    if (error_x is None) != (error_z is None):
        missing, given = ("error_x", "error_z") if error_x is None else ("error_z", "error_x")
        raise ValueError(f"{missing}: is missing beside {given}. Give both, or a fidelity in their place.")
