import subprocess
import sys

import pytest

# None in sys.modules makes an import fail, so this holds where SeQUeNCe is installed too.
HIDDEN = "import sys; sys.modules['sequence'] = None; from voraswap_agent.cli.main import main; main()"


@pytest.mark.parametrize("command", ["simulate", "emulate"])
def test_without_the_extra_the_flag_says_how_to_get_it(command, six_node_file, embedded_url):
    broker = ["--broker", embedded_url] if command == "emulate" else []
    call = [sys.executable, "-c", HIDDEN, command, six_node_file, "--backend", "sequence", *broker]
    done = subprocess.run(call, capture_output=True, text=True, timeout=120)
    assert done.returncode == 2
    assert "pip install '.[sequence]'" in done.stderr
    assert "Python 3.12" in done.stderr
