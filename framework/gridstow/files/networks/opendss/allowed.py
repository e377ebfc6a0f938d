"""What of a script reaches the engine. Whatever is not listed here does not."""

import re


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


PROTECTION = _set("relay recloser fuse")
BRANCHES = _set("line transformer autotrans capacitor reactor fault")
CLASSES = (
    PROTECTION
    | BRANCHES
    | _set(
        "linecode loadshape tshape xycurve tcc_curve wiredata cndata tsdata linespacing linegeometry xfmrcode"
    )
    | _set("vsource load generator pvsystem storage regcontrol capcontrol swtcontrol energymeter sensor")
)
# These change no steady flow, so leaving them out needs no word.
NEEDLESS_CLASSES = _set("monitor spectrum priceshape growthshape dynamicexp")
NEEDLESS_PROPERTIES = _set(
    "debugtrace eventlog memorymapping spectrum growth duty tduty dynamiceq dynout userdata shaftdata"
    " dynadata controlsignal wdgcurrents"
)
LIBRARIES = _set("usermodel shaftmodel dynadll")
DATA_FILES = _set("csvfile sngfile dblfile pqcsvfile")
# An action may save a file, unless it is one of these.
ACTIONS = {"loadshape": "n", "swtcontrol": "oc", **dict.fromkeys(PROTECTION, "oct")}
# Memory is set aside by these counts.
MOST = {"npts": 2_000_000, "numtaps": 200} | dict.fromkeys(
    _set("phases nphases nconds windings numsteps seasons shots"), 100
)

OPTIONS = _set(
    "defaultbasefrequency basefrequency frequency voltagebases loadmult genmult earthmodel allocationfactors"
    " cfactors cktmodel longlinecorrection numallociterations"
)
UNUSED_OPTIONS = _set("loadmodel year %growth defaultdaily defaultyearly seasonrating")

# Commands that change the circuit in ways that are not followed here.
REFUSED_COMMANDS = _set("reduce makeposseq distribute reconductor rephase remove obfuscate estimate capacity")
PLAIN_COMMANDS = _set("calcvoltagebases makebuslist reprocessbuses setloadandgenkv allocateloads")

NAME = re.compile(r"[^\s\"'()\[\]{}=,!@][^\s\"=,!]*")
