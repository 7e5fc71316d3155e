"""The command that writes a Mosquitto ACL from a network file."""

from typing import Annotated

import typer

from voraswap_agent.cli.options import NetworkArgument, PrefixOption


def acl(
    network: NetworkArgument,
    prefix: PrefixOption = None,
    emulator: Annotated[
        bool, typer.Option("--emulator", help="Add the login emulator, which speaks for every node and link.")
    ] = False,
) -> None:
    """Print a Mosquitto ACL for a network file.

    Each sender may write only its own topics.
    The logins are agent, viewer, node-NAME and link-ID, with names spelt as in topics.
    A file with sources adds the login source, which writes their topics.
    One with requests adds the login application, which can only send requests and read the answers.

    Example: voraswap acl examples/six-node.toml > voraswap.acl
    """
    import sys

    from voraswap_agent.cli.settings import AGENT_LOGIN, load_network
    from voraswap_agent.daemon.admin.logins import rules_of

    lines = ["# Written by `voraswap acl`. Whatever is not listed is denied."]
    for login, rules in rules_of(
        load_network(network, prefix=prefix), AGENT_LOGIN, emulator=emulator
    ).items():
        lines += ["", f"user {login}", *(f"topic {rule}" for rule in rules)]
    # Topics are UTF-8, whatever the terminal's encoding is.
    sys.stdout.buffer.write("\n".join([*lines, ""]).encode())
