"""SIGHUP, on real brokers."""

import signal

from tests.agent.core.control.test_reload import ONE, SIDE
from tests.end_to_end.test_run import PLAN, agent_on


def test_a_hangup_reads_the_file_again_and_a_bad_one_changes_nothing(broker_url, observer, tmp_path):
    (file := tmp_path / "lab.toml").write_text(ONE)
    with agent_on(broker_url, file) as agent:
        plan = observer.wait(PLAN)

        def hang_up(text):
            file.write_text(text)
            agent.process.send_signal(signal.SIGHUP)

        hang_up(ONE.replace("length_km", "length", 1))
        assert "links[0].length: unknown key" in agent.wait_log("not reloaded")["problem"]
        hang_up(ONE + 'prefix = "other"\n' + SIDE)
        assert observer.wait("nodes/x/instructions/side")["active"]["right"]["memories"] == 12
        assert agent.wait_log("only when the agent is restarted")["keys"] == ["prefix"]
        hang_up(ONE)
        observer.wait("nodes/x/instructions/side", lambda held: held["active"]["right"] is None)
        assert {heard["version"] for heard in observer.all(PLAN)} == {plan["version"]}
        assert agent.stop() == 0
