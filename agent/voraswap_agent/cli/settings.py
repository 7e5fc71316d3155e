"""Where settings come from: flags beat VORASWAP_* variables, which beat the network file."""

import os
import re
from dataclasses import replace
from pathlib import Path

import structlog
from pydantic import ValidationError

from voraswap_protocol.errors import InputError, complaint, printable
from voraswap_protocol.files import read_text
from voraswap_protocol.mqtt.broker import DEFAULT_URL, TLS_FILES, Broker
from voraswap_protocol.network import Network, Settings
from voraswap_protocol.network_file import check_settings, read_network

AGENT_LOGIN = "agent"

_FILES = ("password_file", *TLS_FILES)

log = structlog.get_logger()


def load_settings(file: Settings | None = None, **flags: str | None) -> Settings:
    """The [agent] table, or its defaults, under the variables and the flags that were given."""
    settings = _without_outranked_login(file or Settings())
    for key in Settings.model_fields:
        flag = flags.get(key)
        where, value = (_variable(key), _from_variable(key)) if flag is None else (f"--{key}", flag)
        if value is not None:
            try:
                settings = Settings.model_validate({**settings.model_dump(), key: value})
            except ValidationError as failure:
                raise InputError(f"{where}: {complaint(failure.errors()[0])}") from None
            check_settings(settings, where)
    return settings


def load_network(path: Path, *, log_warnings: bool = True, **flags: str | None) -> Network:
    """The file under the variables and flags. A command that prints its warnings need not log them too."""
    network = read_network(path)
    for warning in network.warnings if log_warnings else ():
        log.warning(warning, file=str(path))
    beside = {
        key: str(path.absolute().parent / written)
        for key in _FILES
        if (written := getattr(network.agent, key))
    }
    return replace(network, agent=load_settings(network.agent.model_copy(update=beside), **flags))


def broker_of(settings: Settings) -> Broker:
    """The broker that is set, or else the place where `voraswap run` starts the embedded one.

    This reads the password and the certificates, so a command that needs no broker needs none of them.
    """
    address = Broker.parse(settings.broker or DEFAULT_URL)
    try:
        password = address.password or _password(settings)
        return replace(
            address,
            username=address.username or settings.username or (AGENT_LOGIN if password else None),
            password=password,
            **{key: getattr(settings, key) for key in TLS_FILES},
        )
    except InputError as error:
        key, _, problem = str(error).partition(": ")
        raise InputError(f"{_variable(key) if _from_variable(key) else f'agent.{key}'}: {problem}") from None


def _password(settings: Settings) -> str | None:
    if password := _from_variable("password"):
        if _from_variable("password_file"):
            raise InputError("password: VORASWAP_PASSWORD_FILE is set too. Unset one of them.")
        return password
    if settings.password_file is None:
        return None
    try:
        password = read_text(Path(settings.password_file)).rstrip("\r\n")
    except InputError as error:
        raise InputError(f"password_file: {error}") from None
    if not password or not password.isprintable():
        raise InputError(
            f"password_file: {printable(settings.password_file)} should hold one line: the password."
        )
    return password


def _without_outranked_login(file: Settings) -> Settings:
    """A login in a URL beats the separate settings, but a variable beats the file's URL too."""
    found = re.fullmatch(r"(.*?://)?([^:]*)(:.*)?@(.*)", file.broker or "", re.DOTALL)
    if found is None:
        return file
    scheme, username, _, host = found.groups("")
    if _from_variable("username"):
        return file.model_copy(update={"broker": f"{scheme}{host}"})
    if _from_variable("password") or _from_variable("password_file"):
        return file.model_copy(update={"broker": f"{scheme}{username}@{host}"})
    return file


def _variable(key: str) -> str:
    return f"VORASWAP_{key.upper()}"


def _from_variable(key: str) -> str | None:
    return os.environ.get(_variable(key)) or None
