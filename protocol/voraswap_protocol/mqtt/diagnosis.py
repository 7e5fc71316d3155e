"""Why a connection failed, in a person's words."""

import socket
import ssl

import aiomqtt

from voraswap_protocol.errors import printable, quoted
from voraswap_protocol.mqtt.broker import Broker

# MQTT's codes for "bad user name or password" and "not authorized". Brokers use either for a wrong login.
_LOGIN_REFUSED = (134, 135)
# OpenSSL's X509_V_ERR_… numbers.
_NOT_YET_VALID, _EXPIRED, _WRONG_HOST = 9, 10, (62, 64)


class HungUpError(aiomqtt.MqttError):
    """The other side closed the connection without an answer to the login."""


def explain(failure: BaseException, broker: Broker) -> str:
    """What went wrong with a connection, and what to do about it."""
    if isinstance(failure, HungUpError):
        return _hung_up(broker)
    if isinstance(failure, aiomqtt.MqttCodeError) and getattr(failure.rc, "value", 0) in _LOGIN_REFUSED:
        if broker.username is None:
            return "it wants a login. Set a username and a password."
        wrong = "wrong username or password" if broker.password else "no password is set"
        return f"it refuses the login {quoted(broker.username)}: {wrong}."
    # aiomqtt raises an error of its own in place of the socket's.
    cause = failure.__context__ if type(failure) is aiomqtt.MqttError else failure
    if isinstance(cause, socket.gaierror):
        return "its host name cannot be looked up. Check the address."
    if isinstance(cause, ssl.SSLCertVerificationError):
        return _bad_certificate(cause, broker)
    if broker.tls and isinstance(cause, ssl.SSLError | ConnectionResetError):
        return _failed_handshake(cause, broker)
    text = str(failure)
    if isinstance(cause, ConnectionRefusedError):
        return "nothing listens there. Start a broker, or check the address."
    if "Unspecified error" in text:
        return "the connection broke."
    return text or "the broker does not answer."


def _hung_up(broker: Broker) -> str:
    if broker.tls:
        # In TLS 1.3 the client's handshake is over before the broker has judged its certificate.
        return f"it hung up after the TLS handshake. {_client_certificate(broker)}"
    return "it hung up without an answer, as a TLS port does. If it is one, write mqtts:// in the URL."


def _client_certificate(broker: Broker) -> str:
    if broker.cert_file is None:
        return "It seems to want a client certificate: set cert_file and key_file."
    return "It seems to refuse the client certificate: check cert_file's dates, and that it trusts its CA."


def _bad_certificate(error: ssl.SSLCertVerificationError, broker: Broker) -> str:
    if error.verify_code == _EXPIRED:
        return "its certificate has expired. Renew it, or check this machine's clock."
    if error.verify_code == _NOT_YET_VALID:
        return "its certificate is not valid yet. Check this machine's clock."
    if error.verify_code in _WRONG_HOST:
        return f"its certificate is for another host than {broker.host}. Use a name that it lists."
    return (
        f"its certificate is not trusted ({printable(error.verify_message)}). "
        "Set ca_file to the certificate of the CA that signed it."
    )


def _failed_handshake(error: OSError, broker: Broker) -> str:
    reason = getattr(error, "reason", None) or ""
    if "ALERT" not in reason:
        return "that port does not answer in TLS. Use the broker's TLS port, or mqtt:// for a plain one."
    alert = f"it refused the TLS handshake ({reason})."
    if any(word in reason for word in ("CERTIFICATE", "UNKNOWN_CA", "HANDSHAKE_FAILURE")):
        return f"{alert} {_client_certificate(broker)}"
    return f"{alert} Check that it offers TLS 1.2 or later."
