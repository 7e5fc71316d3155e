"""The [agent] table."""

import re
from typing import Annotated, Literal

from pydantic import Field, field_validator, model_validator

from voraswap_protocol.errors import InputError, quoted
from voraswap_protocol.files import Table
from voraswap_protocol.mqtt.broker import Broker
from voraswap_protocol.topics import DEFAULT_PREFIX, Topics
from voraswap_protocol.values import Amount, AnyCase, Count, Duration, Name, Seconds


class Settings(Table):
    """The [agent] table."""

    id: Name = "voraswap"
    """The start of the agent's id. Each process adds a suffix of its own."""
    broker: str | None = Field(default=None, repr=False)
    """The broker's URL. Without one, `voraswap run` starts the embedded broker."""
    username: str | None = None
    """The login at the broker. With a password and no username, it is agent."""
    password_file: str | None = None
    """A file whose one line is the password. This path, like those below, is relative to the network file."""
    ca_file: str | None = None
    """The PEM certificates of the CAs to trust for mqtts://, in place of the system's."""
    cert_file: str | None = None
    """A PEM client certificate, for a broker that asks for one."""
    key_file: str | None = None
    """That certificate's private key, unless cert_file holds it too."""
    prefix: str = DEFAULT_PREFIX
    """What every topic starts with."""
    refine: bool = True
    """Whether the exact search tries to beat VoraSwap's plan."""
    calibrate: bool = True
    """Whether plans are corrected by what chains deliver. With false, the agent only warns."""
    plan_budget_s: Seconds = 0.05
    """The work that one search may do, in seconds."""
    min_gain: Amount = 0.02
    """The fraction by which a new plan must beat the running one."""
    min_interval_s: Seconds = 1
    """The least time between two changes of plan that could have waited, in seconds."""
    stale_after_s: Duration = 10
    """The silence after which a link is marked stale, in seconds."""
    rollout_timeout_s: Duration = 5
    """The wait for nodes after which a rollout shows as stalled, in seconds."""
    sharing: Annotated[Literal["even", "best"], AnyCase] | None = None
    """How chains share a node. Without it, even while every chain has a route and requests are off."""
    requests: bool = False
    """Whether applications may ask for chains."""
    max_requests: Count = 100
    """The most requests that may be accepted or waiting at once."""
    http: str = "127.0.0.1:8640"
    """Where the live page and the metrics are served: HOST:PORT, or off."""

    @model_validator(mode="before")
    @classmethod
    def _no_password(cls, table: object) -> object:
        if isinstance(table, dict) and any(key.strip().lower() == "password" for key in table):
            raise ValueError("a password does not belong here. Set password_file, or VORASWAP_PASSWORD.")
        return table

    @field_validator("username", "password_file", "ca_file", "cert_file", "key_file")
    @classmethod
    def _one_line(cls, text: str | None) -> str | None:
        if text is not None and (not text or re.search(r"[\x00-\x1f]", text)):
            raise ValueError("is empty or has a control character. Write a backslash twice, or use /.")
        return text


def http_address(text: str, where: str = "http") -> tuple[str, int] | None:
    """The host and port of an `http` setting, or None for off."""
    if text.strip().lower() == "off":
        return None
    found = re.fullmatch(r"(?:\[?([\w.:-]*?)\]?:)?(\d{1,5})", text.strip(), re.ASCII)
    if found is None or int(found[2]) > 65535:
        raise InputError(f"{where}: {quoted(text)} should be HOST:PORT, such as 127.0.0.1:8640, or off.")
    return found[1] or "127.0.0.1", int(found[2])


def check_settings(settings: Settings, where: str | None = None) -> None:
    """Refuse a prefix or an address that cannot be used. `where` names a source other than the file."""
    Topics(settings.prefix, where or "agent.prefix")
    http_address(settings.http, where or "agent.http")
    if settings.broker is not None:
        Broker.parse(settings.broker, where or "agent.broker")
