"""What calibration has learnt is said wherever a plan is shown, and its evidence nowhere."""

import json

from tests.agent.core.report.test_damage import report, status_text
from tests.agent.core.report.test_noise import CHAIN, counts, usable
from tests.agent.core.report.test_state import Watched
from tests.rigs.virtual import Lab
from voraswap_agent.cli.views.plan import plan_line
from voraswap_agent.cli.views.status import status_of
from voraswap_agent.daemon.admin.survey import Survey
from voraswap_protocol.messages import Plan


def test_a_calibration_is_in_the_status_the_state_and_a_plans_line(capsys):
    watched = Watched(lab := Lab(usable(objective="key")))
    watched.run(2)
    report(lab, 12, CHAIN, window_s=1, delivered=2000, **counts(0.08, 0.08, tests=1000))
    state, plan = watched.run(1), Plan.model_validate(lab.plan())
    learnt = plan.calibration
    assert "behaves as if" in learnt.summary and learnt.evidence
    survey = Survey(lab.topics)
    for topic, payload in lab.retained.items():
        survey.receive(topic, payload, False)
    [chain] = status_of(survey)["chains"]
    assert chain["calibration"] == state["calibration"] == learnt.model_dump(exclude={"evidence"})
    assert "evidence" not in json.dumps([chain, state])
    sentence = f"calibrated on {learnt.tests:,} tests and {learnt.pairs:,} pairs: {learnt.summary}"
    assert sentence in " ".join(status_text(lab, capsys).split())
    for reason in ("a link is weak", learnt.summary):
        assert plan_line(plan.model_copy(update={"reason": reason})).count(learnt.summary) == 1
