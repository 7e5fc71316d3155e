"""A link's keys that take each other's place: those for its loss, and those for its noise."""

from voraswap_protocol.errors import InputError
from voraswap_protocol.network.tables import DefaultsTable, LinkTable
from voraswap_protocol.noise import check_both_errors, fidelity_and_bias

_ERRORS = {"error_x", "error_z"}


def check_clashes(table: LinkTable | DefaultsTable, where: str) -> None:
    """Refuse a table that says one thing in two ways. Errors put `where` before the key."""
    given = table.model_fields_set
    if "fidelity" in given and given & _ERRORS:
        raise InputError(
            f"{where}{min(given & _ERRORS)}: error_x and error_z take the place of fidelity, which is given "
            "too. Remove one or the other."
        )
    if {"loss_db", "success"} <= given:
        raise InputError(
            f"{where}loss_db: success is given too, and already holds the loss. Remove one of the two."
        )
    if {"loss_db", "attenuation_db_per_km"} <= given:
        raise InputError(
            f"{where}loss_db: is the whole fibre's loss, in place of attenuation_db_per_km, which is given "
            "too. Remove one of the two."
        )


def success_of(table: LinkTable, where: str) -> float:
    """Double-heralded generation: ½ (memory_efficiency × detector_efficiency)² × 10^(−loss in dB / 10).

    The table has its defaults filled in.
    """
    if table.success is not None:
        if table.loss_db is not None:
            raise InputError(
                f"{where}loss_db: success under [defaults] already holds the loss. "
                "Move success to the links that it is meant for, or remove loss_db."
            )
        return table.success
    loss_db = table.attenuation_db_per_km * table.length_km if table.loss_db is None else table.loss_db
    return float(0.5 * (table.memory_efficiency * table.detector_efficiency) ** 2 * 10 ** (-loss_db / 10))


def noise_of(written: LinkTable, table: LinkTable, where: str) -> tuple[float, float]:
    """The fidelity and the bias. A link's own keys, in either form, go before the defaults in `table`."""
    if "fidelity" in written.model_fields_set:
        return table.fidelity, 0.0
    try:
        check_both_errors(table.error_x, table.error_z)
    except ValueError as error:
        own = written.model_fields_set & _ERRORS
        raise InputError(f"{where if own else 'defaults.'}{error}") from None
    if table.error_x is None or table.error_z is None:
        return table.fidelity, 0.0
    return fidelity_and_bias(table.error_x, table.error_z)
