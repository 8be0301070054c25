"""The lab's experiment script. Its one shot file is also the connection table."""

import sys

from labscript import labscript_init, start, stop
from labscript_devices.DummyIntermediateDevice import DummyIntermediateDevice
from labscript_devices.DummyPseudoclock.labscript_devices import DummyPseudoclock

from rydlab_labscript.labscript_devices import Rydlab

labscript_init(sys.argv[1], new=True)
clock = DummyPseudoclock("clock")
card = DummyIntermediateDevice("card", clock.clockline)
microwaves = Rydlab("microwaves", card, "port0/line0", player="tweezer_player:TweezerPlayer", token_file="~/token")

start()
for shot in range(600):
    microwaves.trigger(1e-4 * (shot + 1), 2e-5)
stop(0.07)
