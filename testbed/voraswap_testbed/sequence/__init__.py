"""The backend that runs on SeQUeNCe. Importing it needs the extra: pip install 'voraswap[sequence]'."""

from voraswap_testbed.sequence.network import Sequence

__all__ = ["Sequence"]
