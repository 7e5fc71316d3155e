"""Why a connection failed, in a person's words."""

from voraswap_protocol.broker import Broker


def explain(failure: BaseException, broker: Broker) -> str:
    """What went wrong with a connection, and what to do about it."""
    text = str(failure)
    if "Connection refused" in text:
        return "nothing listens there. Start a broker, or check the address."
    if "Unspecified error" in text:
        return "the connection broke."
    return text or "the broker does not answer."
