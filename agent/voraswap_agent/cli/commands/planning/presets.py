"""The hardware that `init --hardware` starts from. The files in examples/ are what it writes."""

from typing import NamedTuple

BENCH_KM = 0.002
"""Both links were measured over about this length."""
_TELECOM_DB_PER_KM = 0.2


class Figure(NamedTuple):
    value: float
    source: str = ""


class Preset(NamedTuple):
    heading: str
    figures: dict[str, Figure]
    """Keys under [defaults]."""
    success: Figure
    attempt_s: Figure
    photons: int
    """How many must reach the middle of the link for a herald."""
    end_t2_s: Figure | None = None

    def success_over(self, length_km: float, fibre_db: float | None = None) -> float:
        """`fibre_db` is the whole fibre's loss, if it is known. Each photon crosses half of it."""
        if fibre_db is None:
            fibre_db = _TELECOM_DB_PER_KM * max(0, length_km - BENCH_KM)
        loss_db = fibre_db * self.photons / 2
        return float(f"{self.success.value * 10 ** (-loss_db / 10):.3g}")

    def attempt_rate_over(self, length_km: float, memories: int) -> float:
        """One memory's. The model lets all attempt at once, so each gets a share of the one emitter."""
        from voraswap_protocol.network.topology import LIGHT_KM_PER_S

        attempt_s = self.attempt_s.value + max(0, length_km - BENCH_KM) / LIGHT_KM_PER_S
        return float(f"{1 / attempt_s / max(memories, 1):.3g}")


_SURE_SWAP = Figure(1, "Assumed: a swap by gates and readout always gives an outcome.")
_GATES = Figure(0.97, "Assumed: it stands for all the gates and readouts of a swap.")

PRESETS = {
    "nv": Preset(
        "NV centres in diamond, after two experiments in Delft:\n"
        "#   Humphreys et al., Nature 558, 268 (2018), arXiv:1712.07567\n"
        "#   Pompili et al., Science 372, 259 (2021), arXiv:2102.04471",
        {
            "memories": Figure(2, "As built: the electron spin and one carbon-13 spin (Pompili 2021)."),
            "coherence_s": Figure(
                0.01, "Derived: the carbon spin lasts about 1,800 attempts (Pompili 2021), here of 5.5 µs."
            ),
            "t1_s": Figure(3600, "Assumed: so long that only the phase decays."),
            "fidelity": Figure(0.81, "Measured: 0.81(2), at 6 pairs a second (Humphreys 2018)."),
            "swap_fidelity": _GATES,
            "swap_success": _SURE_SWAP,
        },
        success=Figure(3.3e-5, "Derived: 6 pairs a second, at 5.5 µs an attempt (Humphreys 2018)."),
        attempt_s=Figure(5.5e-6, "Measured: 5.5 µs an attempt (Humphreys 2018)."),
        photons=1,
        end_t2_s=Figure(0.29, "Measured: 290(20) ms, the worse of two idle electron spins (Humphreys 2018)."),
    ),
    "ion": Preset(
        "Trapped ions, after two experiments in Oxford:\n"
        "#   Stephenson et al., Phys. Rev. Lett. 124, 110501 (2020), arXiv:1911.10841\n"
        "#   Drmota et al., Phys. Rev. Lett. 130, 090803 (2023), arXiv:2210.11447",
        {
            "memories": Figure(
                2, "Assumed: one ion that emits and one that stores, the least that can swap."
            ),
            "coherence_s": Figure(
                34, "Derived: fidelity 0.81(4) after 10 s (Drmota 2023), taken as depolarising from 1."
            ),
            "fidelity": Figure(0.94, "Measured: 0.940(5) (Stephenson 2020)."),
            "swap_fidelity": _GATES,
            "swap_success": _SURE_SWAP,
        },
        success=Figure(2.18e-4, "Measured: 2.18e-4 (Stephenson 2020)."),
        attempt_s=Figure(1.2e-6, "Derived: 1.2 µs an attempt, from 182 pairs a second (Stephenson 2020)."),
        photons=2,
    ),
}
