"""What becomes of each property and option of OpenDSS. Whatever is not listed as known gives a note.

The names are those of the engine's own schema. A line, a transformer or a capacitor is modelled through the
admittances that the engine gives it, so all that shapes those is modelled.
"""

from __future__ import annotations

from collections.abc import Mapping

from gridstow.files.networks.known import Known

_ELEMENT = "enabled like basefreq "
_RELIABILITY = "faultrate pctperm repair emergamps seasons ratings "  # seasons count only with an option
_WIRE = "rdc rac runits gmrac gmrunits radius radunits normamps diam capradius like "
_CABLE = _WIRE + "epsr inslayer diains diacable "
_IMPEDANCE = "r1 x1 r0 x0 c1 c0 b1 b0 rmatrix xmatrix cmatrix rg xg rho units normamps "
_WINDINGS = (
    "phases windings wdg conn kv kva tap %r conns kvs kvas taps xscarray %loadloss %noloadloss normhkva "
    "maxtap mintap numtaps %imag ppm_antifloat %rs "
)
_TWO_SIDED = "rneut xneut xhl xht xlt x12 x13 x23 "
_HEATING = _RELIABILITY + "thermal n m flrise hsrise emerghkva rdcohms "
_INSTALLED = "sub subname bank core wdgcurrents normamps"  # the engine works normamps out from normhkva
_POINTS = "npts csvfile sngfile dblfile like "
_SHAPE = _POINTS + "interval sinterval minterval hour action "
_DEVICE = _ELEMENT + "phases bus1 kv conn pf kvar kva vminpu vmaxpu "
_FOLLOWS = "yearly daily duty "
_INVERTER = (
    "%cutin %cutout varfollowinverter kvarmax kvarmaxabs wattpriority pfpriority %pminnovars %pminkvarmax "
)
_DYNAMICS = "class spectrum debugtrace userdata dynamiceq dynout "
_INVERTER_DYNAMICS = _DYNAMICS + "%r %x kvdc kp pitol safevoltage safemode amplimit amplimitgain "
_INVERTER_DEFAULTS = {"balanced": "no", "limitcurrent": "no", "controlmode": "gfl"}

# The classes that reach the engine. Protection has a note for the whole element instead.
PROTECTION = ("relay", "recloser", "fuse")
PROPERTIES: Mapping[str, Known] = {
    "linecode": Known(_IMPEDANCE + "nphases kron neutral basefreq like", _RELIABILITY + "linetype"),
    "wiredata": Known(_WIRE, _RELIABILITY),
    "cndata": Known(_CABLE + "k diastrand gmrstrand rstrand", _RELIABILITY),
    "tsdata": Known(_CABLE + "diashield tapelayer tapelap", _RELIABILITY),
    "linespacing": Known("nconds nphases x h units like"),
    "linegeometry": Known(
        "nconds nphases cond wire x h units normamps reduce spacing wires cncable tscable cncables tscables "
        "like",
        _RELIABILITY + "linetype",
    ),
    "line": Known(
        _ELEMENT + _IMPEDANCE + "bus1 bus2 linecode length phases switch geometry spacing wires earthmodel "
        "cncables tscables",
        _RELIABILITY + "linetype",
    ),
    "xfmrcode": Known(_WINDINGS + _TWO_SIDED + "like", _HEATING),
    "transformer": Known(
        _ELEMENT + _WINDINGS + _TWO_SIDED + "bus buses xfmrcode xrconst leadlag", _HEATING + _INSTALLED
    ),
    "autotrans": Known(_ELEMENT + _WINDINGS + "bus buses xhx xht xxt xrconst leadlag", _HEATING + _INSTALLED),
    "capacitor": Known(
        _ELEMENT + "bus1 bus2 phases kvar kv conn cmatrix cuf r xl harm numsteps states normamps",
        _RELIABILITY,
    ),
    "reactor": Known(
        _ELEMENT + "bus1 bus2 phases kvar kv conn rmatrix xmatrix parallel r x rp z1 z2 z0 z rcurve lcurve "
        "lmh normamps",
        _RELIABILITY,
    ),
    "fault": Known(
        _ELEMENT + "bus1 bus2 phases r gmatrix normamps",
        _RELIABILITY + "%stddev minamps",
        {"ontime": 0, "temporary": "no"},
    ),
    "vsource": Known(
        _ELEMENT + _FOLLOWS + "bus1 bus2 basekv pu angle frequency phases mvasc3 mvasc1 x1r1 x0r0 isc3 isc1 "
        "r1 x1 r0 x0 sequence z1 z0 z2 puz1 puz0 puz2 basemva model puzideal",
        "scantype spectrum",
    ),
    "loadshape": Known(
        _SHAPE + "mult pmult qmult pqcsvfile useactual pmax qmax pbase qbase",
        "mean stddev memorymapping",
        {"interpolation": "avg"},
    ),
    "tshape": Known(_SHAPE + "temp", "mean stddev"),
    "xycurve": Known(_POINTS + "points xarray yarray", "x y xshift yshift xscale yscale"),
    "tcc_curve": Known("", "npts c_array t_array like"),
    "load": Known(
        _DEVICE + _FOLLOWS + "kw model status vlowpu xfkva allocationfactor cvrwatts cvrvars kwh kwhdays "
        "cfactor zipv",
        "class spectrum vminemerg %mean %stddev numcust relweight %seriesrl puxharm xrharm",
        {"rneut": -1, "xneut": 0, "vminnorm": 0},
    ),
    "generator": Known(
        _DEVICE + _FOLLOWS + "kw model status dutystart mva vpu maxkvar minkvar pvfactor",
        _DYNAMICS + "dispvalue forceon xd xdp xdpp xrdp h d shaftdata fuelkwh %fuel %reserve refuel",
        {"dispmode": "default", "balanced": "no", "usefuel": "no"},
    ),
    "pvsystem": Known(
        _DEVICE + _FOLLOWS + _INVERTER + "model irradiance pmpp %pmpp temperature p-tcurve tyearly tdaily "
        "tduty dutystart effcurve",
        _INVERTER_DYNAMICS,
        _INVERTER_DEFAULTS,
    ),
    "storage": Known(
        _DEVICE + _INVERTER + "kw kwrated %kwrated state %discharge %charge %idlingkw",
        _INVERTER_DYNAMICS + "%idlingkvar dynadata",
        {"model": 1, "dispmode": "default", "dischargetrigger": 0, "chargetrigger": 0, **_INVERTER_DEFAULTS},
    ),
    "regcontrol": Known(
        _ELEMENT + "transformer winding vreg band ptratio ctprim r x bus delay reversible revvreg revband "
        "revr revx maxtapchange tapwinding vlimit ptphase revthreshold revneutral remoteptratio tapnum ldc_z "
        "rev_z cogen",
        "tapdelay revdelay inversetime debugtrace eventlog reset",  # each step settles
    ),
    "capcontrol": Known(
        _ELEMENT + "element terminal capacitor type ptratio ctratio onsetting offsetting delay voltoverride "
        "vmax vmin ctphase ptphase vbus pctminkvar reset",
        "delayoff deadtime eventlog userdata",
    ),
    "swtcontrol": Known(_ELEMENT + "switchedobj switchedterm action lock normal state reset", "delay"),
    # These two act through AllocateLoads.
    "energymeter": Known(
        _ELEMENT + "element terminal peakcurrent zonelist",
        "option kvanormal kvaemerg localonly mask losses linelosses xfmrlosses seqlosses 3phaselosses "
        "vbaselosses phasevoltagereport int_rate int_duration saifi saifikw saidi caidi custinterrupts",
        {"action": "clear"},
    ),
    "sensor": Known(
        _ELEMENT + "element terminal kvbase clear kvs currents kws kvars conn deltadirection", "%error weight"
    ),
}
CLASSES = frozenset((*PROPERTIES, *PROTECTION))
BRANCHES = ("autotrans", "capacitor", "fault", "line", "reactor", "transformer")
# These change no steady flow, so leaving them out needs no word.
NEEDLESS_CLASSES = frozenset(("monitor", "spectrum", "priceshape", "growthshape", "dynamicexp"))

ENGINE_OPTIONS = (
    "defaultbasefrequency basefrequency frequency voltagebases loadmult genmult earthmodel allocationfactors "
    "cfactors cktmodel longlinecorrection numallociterations "
)
OPTIONS = Known(
    ENGINE_OPTIONS + "mode controlmode normvminpu normvmaxpu object element datapath",
    # The clock and the solver's own settings; other kinds of study; reports and plots.
    "hour sec time stepsize h number tolerance maxiterations miniterations maxcontroliter algorithm circuit "
    "random %mean %stddev ldcurve genkw genpf capkvar addtype ueweight lossweight ueregs lossregs "
    "autobuslist harmonics neglectloady keeplist reduceoption keepload zmag zonelock trapezoidal "
    "emergvminpu emergvmaxpu terminal bus editor tracecontrol demandinterval diverbose casename log "
    "recorder overloadreport querylog fusemarkercode "
    "voltexceptionreport showexport showreports eventlogdefault sampleenergymeters registryupdate linetypes "
    "processtime totaltime steptime dssvisualizationtool concatenatereports numcpus numcores numactors cpu "
    "activeactor actorprogress parallel numanodes markercode nodewidth daisysize markswitches markfuses "
    "marktransformers markcapacitors markregulators markpvsystems markstorage markreclosers markrelays "
    "switchmarkercode transmarkercode capmarkercode regmarkercode pvmarkercode storemarkercode "
    "reclosermarkercode relaymarkercode transmarkersize capmarkersize regmarkersize pvmarkersize "
    "storemarkersize fusemarkersize reclosermarkersize relaymarkersize",
    {"loadmodel": "powerflow", "year": 0, "allowduplicates": "no", "seasonrating": "no"},
)
