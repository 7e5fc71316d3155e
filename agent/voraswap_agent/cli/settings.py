"""Where settings come from: flags beat VORASWAP_* variables, which beat the network file."""

import os
from dataclasses import replace
from pathlib import Path

from pydantic import ValidationError

from voraswap_protocol.broker import DEFAULT_URL, Broker
from voraswap_protocol.errors import InputError, complaint
from voraswap_protocol.network import Network, Settings
from voraswap_protocol.network_file import check_settings, read_network


def load_settings(file: Settings | None = None, **flags: str | None) -> Settings:
    """The [agent] table, or its defaults, under the variables and the flags that were given."""
    settings = file or Settings()
    for key in Settings.model_fields:
        variable = f"VORASWAP_{key.upper()}"
        flag = flags.get(key)
        where, value = (variable, os.environ.get(variable) or None) if flag is None else (f"--{key}", flag)
        if value is not None:
            try:
                settings = Settings.model_validate({**settings.model_dump(), key: value})
            except ValidationError as failure:
                raise InputError(f"{where}: {complaint(failure.errors()[0])}") from None
            check_settings(settings, where)
    return settings


def load_network(path: Path, **flags: str | None) -> Network:
    network = read_network(path)
    return replace(network, agent=load_settings(network.agent, **flags))


def broker_of(settings: Settings) -> Broker:
    """The broker that is set, or else the place where `voraswap run` starts the embedded one."""
    return Broker.parse(settings.broker or DEFAULT_URL)
