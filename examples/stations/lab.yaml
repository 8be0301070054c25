# A template for a real lab; "Real instruments" in the manual explains every key.
# Every address is a loopback placeholder and every calibration is made up. Put in your own, then run
#   rydlab check --station lab.yaml dimer
# Instruments connect in the order listed, so a part comes before the instrument that uses it.

instruments:
  awg:
    type: rydlab_drivers.Awg5208
    address: TCPIP::127.0.0.1::inst0::INSTR
    init:
      full_scale_rabi_mhz: 25.0 # at the atoms, for full-scale I/Q at the source's power_dbm
      sample_rate_gsps: 1.0 # every delay must be a whole number of samples
      i_channel: 1 # marker 1: microwave gate; marker 2: prepare the atoms
      q_channel: 2 # marker 1: ionisation ramp; marker 2: counter trigger
      amplitude_vpp: 0.5
      reference: external # a 10 MHz signal shared with the source

  microwave:
    type: rydlab_drivers.Smw200a
    address: TCPIP::127.0.0.1::5025::SOCKET
    init:
      power_dbm: -10.0
      max_power_dbm: 0.0 # the most that whatever follows the source can take
      multiplier: 1
      pulse_connector: 4 # the USER connector that the AWG's gate marker is plugged into
      reference: external

  dlc:
    type: rydlab_drivers.DlcPro
    address: 127.0.0.1 # by number, never by name
    init:
      lasers: [1, 2] # the run is suspended while one of these is dark or out of lock

  aom:
    type: rydlab_drivers.AomDrive33622A
    address: TCPIP::127.0.0.1::5026::SOCKET

  lasers:
    type: rydlab_drivers.AomLasers
    init:
      drive: aom
      controllers: [dlc]
      probe:
        channel: 1
        max_vpp: 0.8 # protects the amplifier and the AOM
        amplitudes_vpp: [0.1, 0.2, 0.4, 0.8]
        rabi_mhz: [0.3, 1.1, 3.9, 9.5] # measured at those amplitudes
        load_ohm: 50 # the generator's load setting during that measurement
        centre_mhz: 80.0
        shift: 2 # a double pass that raises the frequency
      coupling:
        channel: 2
        max_vpp: 0.8
        amplitudes_vpp: [0.1, 0.2, 0.4, 0.8]
        rabi_mhz: [1.5, 5.5, 19.0, 46.0]
        load_ohm: 50
        centre_mhz: 80.0
        shift: 2

  # Asks at the terminal. For traps that move by themselves, use ParameterTraps or CallableTraps.
  traps:
    type: rydlab_drivers.ManualTraps

  counter:
    type: rydlab_drivers.Sr400
    address: TCPIP::127.0.0.1::5027::SOCKET # a serial bridge; a GPIB or serial VISA address works too
    init:
      p_gate_delay_ns: 100.0 # from the trigger to the gate's opening
      s_gate_delay_ns: 400.0
      gate_width_ns: 200.0
      discriminator_v: -0.02

timing:
  shot_us: 20 # the shortest time in which your lab repeats a shot
  dead_time_us: 5
  # If your lab's master starts each cycle, wire it to the AWG's trigger input A and add:
  # trigger: external
  # cycle_s: 0.33
  # shots_per_cycle: 1
