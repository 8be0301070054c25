# A simulated tweezer array with a camera: slow, partly filled, and with a weak microwave field.
#   rydlab plan dimer-array --station array.yaml --hours 12 --observable pairs --out night.toml
#   rydlab run night.toml --station array.yaml
# The numbers are typical ones, and those of no particular lab. Put in your own; see "The planner" in the manual.

instruments:
  awg:
    type: rydlab_sim.SimulatedAwg
    init:
      full_scale_rabi_mhz: 25

  microwave:
    type: rydlab_sim.SimulatedMicrowave

  lasers:
    type: rydlab_sim.SimulatedLasers

  traps:
    type: rydlab_sim.SimulatedTraps

  counter:
    type: rydlab_sim.SimulatedCamera
    init:
      filling: 0.6 # of each site, without rearrangement: 36% of the dimers are complete
      false_loss: 0.03 # an s atom is gone, and so taken for p
      false_survival: 0.08 # a p atom is seen again, and so taken for s

timing:
  cycle_s: 0.333 # from one loading to the next
  shots_per_cycle: 1
