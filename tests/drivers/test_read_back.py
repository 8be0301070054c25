"""Front panels that others have left, or change during a block."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import pyvisa
from qcodes.validators import Numbers

from rydlab_drivers import InstrumentFault, LimitError
from rydlab_sequences import InputError, ShotTiming
from rydlab_sim.emulators import Apparatus
from rydlab_sim.emulators.knobs import KNOBS
from rydlab_sim.emulators.scpi_values import ScpiError
from tests.drivers.bench import DIMER, LIGHT, NOISE, TRAINS, Bench, exact_p, wait_for

ROLES = {"awg": "awg", "microwave": "microwave", "aom": "lasers", "trap_controller": "traps", "counter": "counter"}
ONE_POINT = replace(TRAINS, phases_rad=TRAINS.phases_rad[5:6], rabi_mhz=np.array(16.0))


def set_up(bench):
    bench.traps.place(DIMER)
    bench.switch_on()


def differences(bench):
    return {role: lines for role in ROLES.values() if (lines := getattr(bench, role).read_back())}


@pytest.mark.parametrize("panel_seed", range(6))
def test_the_counts_are_right_from_any_front_panel(panel_seed):
    with Bench(Apparatus(i_leakage_v=0.002, q_leakage_v=-0.003), panel_seed=panel_seed) as bench:
        set_up(bench)
        np.testing.assert_allclose(bench.mean_p(), exact_p(), atol=NOISE)
        assert not differences(bench)


@pytest.mark.parametrize("name", KNOBS)
def test_every_knob_and_a_reset_are_noticed_and_undone(bench, name):
    device, driver = getattr(bench.lab, name), getattr(bench, ROLES[name])
    moved = replace(DIMER, aggregate_um=DIMER.aggregate_um + 0.01, environment_um=DIMER.environment_um + 0.01)
    set_up(bench)
    restore = {"microwave": lambda: driver.switch_on(49), "aom": lambda: driver.switch_on(LIGHT)}
    restore["trap_controller"] = lambda: driver.place(moved)
    for command in [*KNOBS[name], None]:
        restore.get(name, lambda: bench.count(ONE_POINT))()
        assert driver.read_back() == []
        device.operate(command) if command else bench.lab.reset(name)
        assert driver.read_back(), command
    set_up(bench)
    np.testing.assert_allclose(bench.mean_p(), exact_p(), atol=NOISE)


@pytest.mark.parametrize(
    ("name", "command"),
    [
        *(("microwave", knob) for knob in ("FREQ:MULT 2", "FREQ:OFFS 1E6", "IQ:SWAP 1", "PULM:POL INV", "POW:LIM -6")),
        ("microwave", "POW:MODE SWE"),
        ("microwave", "INP:USER4:SIGN NONE"),
        ("aom", "OUTP1:LOAD 1"),
    ],
)
def test_the_emulated_settings_reach_the_atoms(bench, name, command):
    set_up(bench)
    getattr(bench.lab, name).operate(command)
    assert np.abs(bench.mean_p() - exact_p()).max() > 2 * NOISE


def test_what_the_lab_chose_at_the_instrument_is_kept_and_restored(bench):
    bench.lab.aom.operate("OUTP1:LOAD INF")
    bench.lab.awg.operate("SOUR2:SKEW 1E-9")
    bench.connect("lasers", probe=bench.entries["lasers"]["init"]["probe"] | {"load_ohm": None})
    set_up(bench)
    bench.count(ONE_POINT)
    bench.lab.reset("aom")
    bench.lab.awg.operate("SOUR2:SKEW 0")
    assert differences(bench)["awg"] == ["SOUR2:SKEW is 0, but was set to 1E-09"]
    set_up(bench)
    bench.count(ONE_POINT)
    assert bench.lab.aom.get("load_ohm", 1) > 1e30 and float(bench.awg.ask("SOUR2:SKEW?")) == 1e-9


def test_the_drive_of_a_dark_beam_is_no_longer_watched(bench):
    bench.lasers.switch_on(LIGHT)
    bench.lab.reset("aom")
    bench.lasers.switch_on(replace(LIGHT, probe_rabi_mhz=0))
    assert bench.lasers.read_back() == []
    bench.lab.aom.operate("OUTP1 1")
    assert bench.lasers.read_back() == ["aom: OUTP1 is 1, but was set to 0"]


def test_a_missing_reference_is_noticed_although_no_error_is_queued(bench):
    bench.switch_on()
    bench.lab.microwave.has_reference = False
    assert "reference" in bench.microwave.read_back()[0]
    with pytest.raises(InstrumentFault, match="reference"):
        bench.microwave.switch_on(49)
    assert bench.microwave.is_off()


def test_reading_back_takes_few_round_trips(bench, monkeypatch):
    set_up(bench)
    bench.count(ONE_POINT)
    for name in ("awg", "microwave", "aom", "counter"):
        messages = []
        monkeypatch.setattr(bench.lab.ports[name], "fault_for", messages.append)
        getattr(bench, ROLES[name]).read_back()
        assert 1 <= len(messages) <= 3, name


def test_a_stale_end_just_after_the_start_is_not_the_end(bench, monkeypatch):
    monkeypatch.setattr("rydlab_drivers.vendors.awg5208._STEP_LAG_S", 1000)
    bench.lab.awg.stale_ends = 3
    bench.awg.load(bench.playback(ONE_POINT, timing=ShotTiming(1000)))
    bench.awg.start()
    assert not any(bench.awg.is_done() for _ in range(4))
    wait_for(bench.awg.is_done)


def test_the_counter_is_sped_up_through_a_serial_bridge(bench):
    bench.count(ONE_POINT)
    assert bench.counter.ask("SW") == "0"


def test_looking_leaves_the_error_queue_to_the_running_program(bench):
    for name in ("awg", "microwave", "aom"):
        getattr(bench.lab, name).errors.append('-113,"Undefined header"')
    for role in ("awg", "microwave", "lasers"):
        instrument = getattr(bench, role)
        instrument.snapshot(update=True)
        assert instrument.is_off() and instrument.read_back() == []
    assert bench.lab.awg.errors and bench.lab.microwave.errors and bench.lab.aom.errors


def test_links_reopen_after_the_shared_visa_manager_is_closed(bench):
    set_up(bench)
    bench.count(ONE_POINT)
    pyvisa.ResourceManager("@py").close()
    np.testing.assert_allclose(bench.mean_p(), exact_p(), atol=NOISE)
    pyvisa.ResourceManager("@py").close()
    for role in ("awg", "microwave", "lasers"):
        getattr(bench, role).switch_off()
    assert not bench.lab.outputs_on()


def test_max_power_holds_against_validators_offsets_and_the_front_panel(bench):
    source = bench.microwave
    source.power_dbm.vals = None
    with pytest.raises(InputError, match="power_dbm = 20"):
        source.power_dbm.set(20)
    source.switch_on(49)
    bench.lab.microwave.operate("POW 25")
    assert bench.lab.microwave.carrier().level_dbm == 10
    source.power_dbm.offset = -20
    with pytest.raises(InputError, match="power_dbm = 20"):
        source.check(49)


def test_max_vpp_holds_against_the_generators_own_parameter(bench):
    bench.connect("lasers", probe=bench.entries["lasers"]["init"]["probe"] | {"max_vpp": 1.0})
    channel = bench.aom.ch1
    for unit, allowed, refused in (("VPP", 1, 1.1), ("VRMS", 0.35, 0.36), ("DBM", 3.9, 4.1)):
        channel.amplitude_unit(unit)
        channel.amplitude(allowed)
        with pytest.raises(LimitError, match="max_vpp"):
            channel.amplitude(refused)


def test_the_station_files_limits_on_the_generator_hold_for_the_light(bench):
    bench.aom.ch2.amplitude.vals = Numbers(0, 0.2)
    with pytest.raises(LimitError, match="refuse the coupling beam"):
        bench.lasers.check(LIGHT)


def test_errors_survive_pickling_after_qcodes_has_added_to_them():
    error = LimitError("too strong", value=2, nearest=1)
    error.args += ("setting power to 2",)
    copy = pickle.loads(pickle.dumps(error))
    assert (type(copy), str(copy), copy.value, copy.nearest) == (LimitError, "too strong", 2, 1)
    for other in (InstrumentFault("no answer"), ScpiError(-222, "x")):
        assert str(pickle.loads(pickle.dumps(other))) == str(other)
