"""The command that shows the whole loop at work."""

from typing import Annotated

import typer

_SHORTEST_S, _LONGEST_S = 1, 3600


def demo(
    seconds: Annotated[float, typer.Option(metavar="N", help="How long the whole demo takes.")] = 30,
    network: Annotated[
        bool, typer.Option("--network", help="Show a mesh that loses a link and takes a request.")
    ] = False,
) -> None:
    """Run a broker, the agent and an emulated six-node chain, and plan it for secret key.

    It runs the plan for most pairs, then the plan for key. Then the memories get worse and no node says so,
    and the agent has to find that from the chain's tests. It waits for the agent to answer, so a short demo
    can take longer than --seconds. With --network it runs three chains on a mesh of twelve nodes instead,
    cuts a link, sends a request and repairs the link.

    Example: voraswap demo
    """
    import logging
    import time

    # Loading the libraries is part of the length that the user asked for.
    end = time.monotonic() + seconds

    from voraswap_agent.cli.lifetime import run_until_stopped
    from voraswap_agent.cli.logs import set_up_logs
    from voraswap_protocol.errors import InputError

    if not _SHORTEST_S <= seconds <= _LONGEST_S:
        raise InputError(f"--seconds: should be from {_SHORTEST_S} to {_LONGEST_S}, not {seconds:g}.")
    # The story itself causes the agent's warnings, and they would tear its screen.
    set_up_logs(logging.ERROR)
    if network:
        from voraswap_agent.cli.demo.mesh_screen import MeshScreen
        from voraswap_agent.cli.demo.mesh_story import MeshStory

        screen = MeshScreen()
        mesh = MeshStory(end, screen.say, screen.show_stage)
        run_until_stopped(mesh.run())
        screen.show_results(mesh)
        return

    from voraswap_agent.cli.demo.screen import show_results, watch
    from voraswap_agent.cli.demo.story import Story

    story = Story(end)
    run_until_stopped(watch(story))
    show_results(story)
