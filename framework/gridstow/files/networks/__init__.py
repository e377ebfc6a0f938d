"""Networks from OpenDSS, MATPOWER, pandapower, SimBench, CSV and Excel."""

from gridstow.files.networks.network_file import NetworkFile
from gridstow.files.networks.pandapower.net import from_pandapower
from gridstow.files.networks.reader import is_network, read_network
from gridstow.files.networks.tabular.injections import read_injections
from gridstow.files.networks.tabular.network import read_network_tables
from gridstow.files.networks.tabular.vocabulary import heads_branches

__all__ = [
    "NetworkFile",
    "from_pandapower",
    "heads_branches",
    "is_network",
    "read_injections",
    "read_network",
    "read_network_tables",
]
