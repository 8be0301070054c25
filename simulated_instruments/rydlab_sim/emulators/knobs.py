"""What another user may have left on each instrument, or change during a run. `EmulatedLab` picks from these."""

from itertools import product


def _for_both_channels(*commands: str) -> list[str]:
    return [command.format(n=channel) for command, channel in product(commands, (1, 2))]


KNOBS = {
    "awg": [
        "CLOC:SRAT 1.25E9",
        "CLOC:SOUR EVAR",
        "INST:COUP:SOUR PAIR",
        "INST:COUP:SOUR ALL",
        "OUTP:OFF 1",
        *_for_both_channels(
            "OUTP{n}:STAT 0",
            "OUTP{n}:PATH ACD",
            "SOUR{n}:DMOD RZ",
            "SOUR{n}:DDR 1",
            "SOUR{n}:DAC:RES 15",
            "SOUR{n}:VOLT 0.3",
            "SOUR{n}:VOLT:OFFS 0.02",
            "SOUR{n}:MARK1:VOLT:HIGH 0.3",
            "SOUR{n}:MARK2:VOLT:LOW 0.7",
        ),
    ],
    "microwave": [
        "FREQ 20E9",
        "FREQ:MODE SWE",
        "FREQ:MULT 2",
        "FREQ:OFFS 1E6",
        "POW -7",
        "POW:MODE SWE",
        "POW:LIM 5",
        "POW:ALC ON",
        "CORR:STAT 1",
        "OUTP:AMOD FIX",
        "UNIT:POW DBUV",
        "AM1:STAT 1",
        "FM2:STAT 1",
        "PM1:STAT 1",
        "IQ:STAT 0",
        "IQ:SOUR DIFF",
        "IQ:WBST 0",
        "IQ:CRES 6",
        "IQ:SWAP 1",
        "IQ:IMP:STAT 1",
        "PULM:STAT 0",
        "PULM:SOUR INT",
        "PULM:POL INV",
        "PULM:TTYP SMO",
        "INP:USER4:DIR OUTP",
        "INP:USER4:SIGN TRIG1",
        "INP:USER:PULM:LEV 1.9",
        "ROSC:SOUR INT",
        "ROSC:EXT:RFOF 1",
    ],
    "aom": _for_both_channels(
        "OUTP{n} 0",
        "OUTP{n}:LOAD INF",
        "OUTP{n}:MODE GAT",
        "SOUR{n}:FREQ 77E6",
        "SOUR{n}:FREQ:MODE SWE",
        "SOUR{n}:FUNC SQU",
        "SOUR{n}:VOLT 0.05",
        "SOUR{n}:VOLT:UNIT VRMS",
        "SOUR{n}:VOLT:OFFS 0.1",
        "SOUR{n}:BURS:STAT 1",
        "SOUR{n}:AM:STAT 1",
        "SOUR{n}:FM:STAT 1",
        "SOUR{n}:SUM:STAT 1",
        "SOUR{n}:VOLT:COUP 1",
    ),
    "trap_controller": ["AGGR1:X -0.7", "AGGR1:Y 0.4", "AGGR1:Z 0.9"],
    "counter": [
        *("CM 1", "CI 0,0", "CI 1,2", "CI 2,0", "CP 2,7E9", "NP 1999", "NE 1", "DT 1", "TS 1", "TL 1.9"),
        *("DS 0,0", "DM 1,1", "DL 0,-0.2", "DL 1,0.1", "GM 0,0", "GM 1,2", "GD 0,1.9E-7", "GD 1,9E-7", "GW 0,5E-8"),
    ],
}
