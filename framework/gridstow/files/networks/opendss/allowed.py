"""What keeps a script from writing files, loading a library or taking all memory through the engine."""

import re

from gridstow.files.networks.opendss.properties import PROTECTION


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


LIBRARIES = _set("usermodel shaftmodel dynadll")
WITHHELD = LIBRARIES | _set(
    "debugtrace eventlog memorymapping spectrum growth dynamiceq dynout userdata shaftdata dynadata"
    " controlsignal wdgcurrents"
)
DATA_FILES = _set("csvfile sngfile dblfile pqcsvfile")
# An action may save a file, unless it is one of these.
ACTIONS = {"loadshape": "n", "swtcontrol": "oc", **dict.fromkeys(PROTECTION, "oct")}
# Memory is set aside by these counts.
MOST = {"npts": 2_000_000, "numtaps": 200} | dict.fromkeys(
    _set("phases nphases nconds windings numsteps seasons shots"), 100
)

# Commands that change the circuit in ways that are not followed here.
REFUSED_COMMANDS = _set("reduce makeposseq distribute reconductor rephase remove obfuscate estimate capacity")
PLAIN_COMMANDS = _set("calcvoltagebases makebuslist reprocessbuses setloadandgenkv allocateloads")

NAME = re.compile(r"[^\s\"'()\[\]{}=,!@][^\s\"=,!]*")
