"""Every message, as a model. Unknown fields are ignored, so that either side can be newer."""

from voraswap_protocol.messages.agents import AgentStatus, Trouble
from voraswap_protocol.messages.calibration import Calibration
from voraswap_protocol.messages.instructions import (
    MAX_REASON_CHARACTERS,
    Instruction,
    NodeStatus,
    Part,
    Refusal,
    Side,
)
from voraswap_protocol.messages.plans import Baseline, FidelityLoss, Plan
from voraswap_protocol.messages.requests import Answer, Request
from voraswap_protocol.messages.routes import GroupRoutes, Placement
from voraswap_protocol.messages.telemetry import ChainTelemetry, LinkTelemetry, NodeTelemetry, Telemetry

__all__ = [
    "MAX_REASON_CHARACTERS",
    "AgentStatus",
    "Answer",
    "Baseline",
    "Calibration",
    "ChainTelemetry",
    "FidelityLoss",
    "GroupRoutes",
    "Instruction",
    "LinkTelemetry",
    "NodeStatus",
    "NodeTelemetry",
    "Part",
    "Placement",
    "Plan",
    "Refusal",
    "Request",
    "Side",
    "Telemetry",
    "Trouble",
]
