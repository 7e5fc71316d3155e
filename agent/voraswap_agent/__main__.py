"""`python -m voraswap_agent` is the voraswap command."""

from voraswap_agent.cli.main import main

main()
