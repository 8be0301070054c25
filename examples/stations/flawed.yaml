# A simulated station with the flaws of a real one. Compare:
#   rydlab run dimer --station flawed.yaml --out before.h5
#   rydlab calibrate --station flawed.yaml dimer
#   rydlab run dimer --station flawed.yaml --out after.h5
# The calibration reads none of the flaws below; it finds them from the counts. See "Calibration" in the manual.

instruments:
  awg:
    type: rydlab_sim.SimulatedAwg
    init:
      full_scale_rabi_mhz: 100 # what the lab believes
      true_full_scale_rabi_mhz: 82 # flaw: every pulse is 18% too weak

  microwave:
    type: rydlab_sim.SimulatedMicrowave
    init:
      frequency_error_mhz: 0.35 # flaw: shifts every peak by 0.35 MHz

  lasers:
    type: rydlab_sim.SimulatedLasers

  traps:
    type: rydlab_sim.SimulatedTraps

  counter:
    type: rydlab_sim.SimulatedCounter
    init:
      p_gate_delay_ns: 100 # the lab's gates, set as on an SR400
      s_gate_delay_ns: 400
      gate_width_ns: 200
      p_arrival_ns: 290 # flaw: the p gate closes on a third of its ions
      s_arrival_ns: 540
      arrival_sigma_ns: 22
      efficiency: 0.65 # flaw: the share of atoms that give a count
      s_to_p: 0.03 # flaw: cross-talk, the share of s counts that arrive with the p ions
      p_to_s: 0.06
      dark_counts: 0.01 # flaw: background, per shot and gate
      dead_time_ns: 8 # flaw: an ion hides a given other one with the chance 8 / 100
      arrival_spread_ns: 100
