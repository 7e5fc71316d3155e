from pathlib import Path

import pytest

from tests.testbed.chains import line
from voraswap_protocol.errors import InputError
from voraswap_protocol.network_file import read_network
from voraswap_testbed import Change, read_scenario

EXAMPLES = Path(__file__).parents[2] / "examples"


def test_the_example_fits_the_six_node_chain():
    changes = read_scenario(EXAMPLES / "six-node-scenario.toml", read_network(EXAMPLES / "six-node.toml"))
    assert changes[0] == Change(at_s=10, link="r3-r4", extra_loss_db=9)


def test_the_quiet_example_fits_its_chain():
    changes = read_scenario(EXAMPLES / "quiet-scenario.toml", read_network(EXAMPLES / "usable-pairs.toml"))
    assert all(change.quiet for change in changes)


def test_a_link_may_be_named_from_either_end(tmp_path):
    path = tmp_path / "s.toml"
    path.write_text('[[changes]]\nat_s = 1\nlink = "n1-n0"\nup = false')
    assert read_scenario(path, line()) == [Change(at_s=1, link="n0-n1", up=False)]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ('link = "n0-n1", up = false', ".at_s: is missing"),
        ('at_s = -1, link = "n0-n1", up = false', ".at_s: should be greater than or equal to 0"),
        ('at_s = 1, link = "n0-n1", extra_loss = 3', ".extra_loss: unknown key. Did you mean extra_loss_db?"),
        ('at_s = 1, link = "n0-n1", extra_loss_db = nan', ".extra_loss_db: should be"),
        (
            'at_s = 1, link = "n0_n1", up = false',
            '.link: the network has no link "n0_n1". Did you mean n0-n1?',
        ),
        ('at_s = 1, node = "N1", up = false', '.node: the network has no node "N1". Did you mean n1?'),
        ('at_s = 1, node = "n1", swap_success = 50', ".swap_success: should be a probability"),
        ('at_s = 1, link = "n0-n1", fidelity = 99', ".fidelity: should be a fidelity between 0.25 and 1"),
        ('at_s = 1, node = "n1", fidelity = 0.9', ": a node has no fidelity. Set any of memories"),
        ('at_s = 1, node = "n1", t1_s = 0.001', ".t1_s: 0.001 is under half of t2_s, 0.01"),
        ('at_s = 1, node = "n1", memories = 2, quiet = true', ": memories cannot be quiet: only a node's"),
        ('at_s = 1, link = "n0-n1", fidelity = 0.9, quiet = true', ": fidelity cannot be quiet"),
        ('at_s = 1, node = "n1", quiet = true', ": changes nothing"),
        ("at_s = 1, up = false", ": should name either a link or a node"),
        ('at_s = 1, link = "n0-n1", node = "n1", up = false', ": should name either a link or a node"),
        ('at_s = 1, link = "n0-n1", memories = 2', ": a link has no memories. Set any of extra_loss_db"),
        ('at_s = 1, node = "n1"', ": changes nothing"),
        ('at_s = 1, link = "n0-n1", ramp_s = 2', ": ramp_s has nothing to move. Add extra_loss_db"),
    ],
)
def test_a_wrong_change_is_named_with_its_place(tmp_path, table, message):
    path = tmp_path / "s.toml"
    path.write_text(f'changes = [{{at_s = 0, node = "n0", up = true}}, {{{table}}}]')
    with pytest.raises(InputError) as error:
        read_scenario(path, line())
    assert str(error.value).startswith(f"{path}: changes[1]{message}")
