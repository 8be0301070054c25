"""The AWG5208's commands for its waveform list, sequence list and files."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import PureWindowsPath

import numpy as np

from .awg_assets import (
    FOREVER,
    MAX_REPEATS,
    MAX_STEPS,
    MEMORY_SAMPLES,
    MIN_LENGTH,
    Sequence,
    Step,
    Waveform,
    read_seqx,
    read_wfmx,
)
from .scpi import ScpiDevice
from .scpi_values import Choice, ScpiError, Text, choose, unquoted, whole

_WAITS = Choice("OFF", "ATRigger", "BTRigger", "ITRigger")


class AwgLists:
    def __init__(self, device: ScpiDevice, on_deletion: Callable[[], None]) -> None:
        self.waveforms: dict[str, Waveform] = {}
        self.sequences: dict[str, Sequence] = {}
        self._files: dict[PureWindowsPath, bytes] = {}
        self._samples = self._steps = 0
        self._device, self._on_deletion = device, on_deletion
        step = f"SLISt:SEQuence:STEP#{MAX_STEPS}:"
        commands: dict[str, Callable[..., object]] = {
            step + "TASSet#8:WAVeform": self._assign_waveform,
            step + "TASSet:SEQuence": self._assign_subsequence,
            step + "RCOunt": self._set_repeats,
            step + "RCOunt?": lambda n, name: {1: "ONCE", FOREVER: "INF"}.get(k := self._step(n, name).repeats, k),
            step + "WINPut": lambda n, name, wait: setattr(self._step(n, name), "wait", _WAITS.parse(wait)),
            step + "WINPut?": lambda n, name: self._step(n, name).wait,
            step + "GOTO": self._set_goto,
            step + "GOTO?": lambda n, name: self._step(n, name).goto,
            "SLISt:SEQuence:STEP:MAX?": lambda: MAX_STEPS,
            "SLISt:SEQuence:STEP:RCOunt:MAX?": lambda: MAX_REPEATS,
            "SLISt:SEQuence:NEW": self._new_sequence,
            "SLISt:SEQuence:DELete": lambda name: self._delete(self.sequences, name),
            "SLISt:SEQuence:LENGth?": lambda name: len(self.sequence(unquoted(name)).steps),
            "SLISt:SIZE?": lambda: len(self.sequences),
            "SLISt:NAME?": lambda index: f'"{list(self.sequences)[whole(index, 1, len(self.sequences)) - 1]}"',
            "WLISt:WAVeform:NEW": self._new_waveform,
            "WLISt:WAVeform:DATA": self._set_values,
            "WLISt:WAVeform:MARKer:DATA": self._set_markers,
            "WLISt:WAVeform:DELete": lambda name: self._delete(self.waveforms, name),
            "WLISt:WAVeform:LENGth?": lambda name: len(self.waveform(unquoted(name)).values),
            "WLISt:WAVeform:LMINimum?": lambda: MIN_LENGTH,
            "WLISt:WAVeform:LMAXimum?": lambda: MEMORY_SAMPLES,
            "WLISt:WAVeform:GRANularity?": lambda: 1,
            "WLISt:LIST?": lambda: f'"{",".join(self.waveforms)}"',
            "WLISt:SIZE?": lambda: len(self.waveforms),
            "MMEMory:DATA": lambda name, *, block: self._files.update({self._path(name): block}),
            "MMEMory:DELete": self._delete_file,
            "MMEMory:OPEN": lambda name: self._add({}, {self._path(name).stem: read_wfmx(self._file(name))}),
            "MMEMory:OPEN:SASSet:SEQuence": lambda name: self._add(*read_seqx(self._file(name))),
        }
        for header, action in commands.items():
            device.on(header, action)
        device.setting("directory", "MMEMory:CDIRectory", Text("\\"))

    def waveform(self, name: str) -> Waveform:
        if name not in self.waveforms:
            raise ScpiError(-224, f"no waveform is named {name}")
        return self.waveforms[name]

    def sequence(self, name: str) -> Sequence:
        if name not in self.sequences:
            raise ScpiError(-224, f"no sequence is named {name}")
        return self.sequences[name]

    def _add(self, sequences: dict[str, Sequence], waveforms: dict[str, Waveform]) -> None:
        # Like the instrument, it keeps the old sequence if a file brings one of the same name.
        sequences = {name: sequence for name, sequence in sequences.items() if name not in self.sequences}
        replaced = sum(len(self.waveforms[name].values) for name in waveforms if name in self.waveforms)
        samples = self._samples + sum(len(waveform.values) for waveform in waveforms.values()) - replaced
        steps = self._steps + sum(len(sequence.steps) for sequence in sequences.values())
        if samples > MEMORY_SAMPLES or steps > MAX_STEPS:
            raise ScpiError(-225)
        self._samples, self._steps = samples, steps
        self.waveforms |= waveforms
        self.sequences |= sequences

    def _delete(self, assets: dict[str, Waveform] | dict[str, Sequence], name: str) -> None:
        for key in list(assets) if name.upper() == "ALL" else [unquoted(name)]:
            if (asset := assets.pop(key, None)) is None:
                raise ScpiError(-224, f"nothing is named {name}")
            if isinstance(asset, Waveform):
                self._samples -= len(asset.values)
            else:
                self._steps -= len(asset.steps)
        self._on_deletion()

    def _new_waveform(self, name: str, size: str, form: str = "REAL") -> None:
        length = whole(size, MIN_LENGTH, MEMORY_SAMPLES)
        if unquoted(name) in self.waveforms or form.upper() != "REAL":
            raise ScpiError(-221, f"cannot create {name}")
        self._add({}, {unquoted(name): Waveform(np.zeros(length, np.float32), np.zeros(length, np.uint8))})

    def _set_values(self, name: str, start: str = "0", size: str = "", *, block: bytes) -> None:
        values = np.frombuffer(block, "<f4", len(block) // 4)
        if len(block) % 4 or not (np.abs(values) <= 1).all():
            raise ScpiError(-222, "samples are float32 from -1 to 1")
        self._overwrite(unquoted(name), "values", values, start, size)

    def _set_markers(self, name: str, start: str = "0", size: str = "", *, block: bytes) -> None:
        self._overwrite(unquoted(name), "markers", np.frombuffer(block, np.uint8), start, size)

    def _overwrite(self, name: str, part: str, data: np.ndarray, start: str, size: str) -> None:
        waveform = self.waveform(name)
        array = getattr(waveform, part).copy()
        first = whole(start, 0, len(array))
        if first + len(data) > len(array) or (size and whole(size, 0, len(array)) != len(data)):
            raise ScpiError(-223, name)
        array[first : first + len(data)] = data
        self.waveforms[name] = replace(waveform, **{part: array})

    def _new_sequence(self, name: str, steps: str, tracks: str = "1") -> None:
        if unquoted(name) in self.sequences:
            raise ScpiError(-221, f"{name} exists")
        sequence = Sequence([Step() for _ in range(whole(steps, 1, MAX_STEPS))], whole(tracks, 1, 8))
        self._add({unquoted(name): sequence}, {})

    def _step(self, number: int, name: str) -> Step:
        if number > len(steps := self.sequence(unquoted(name)).steps):
            raise ScpiError(-114, f"{name} has {len(steps)} steps")
        return steps[number - 1]

    def _assign_waveform(self, number: int, track: int, name: str, waveform: str) -> None:
        step, waveform = self._step(number, name), unquoted(waveform)
        self.waveform(waveform)
        if track > self.sequences[name[1:-1]].tracks:
            raise ScpiError(-114, f"{name} has no track {track}")
        step.waveforms[track], step.subsequence = waveform, ""

    def _assign_subsequence(self, number: int, name: str, subsequence: str) -> None:
        step, subsequence = self._step(number, name), unquoted(subsequence)
        self.sequence(subsequence)
        step.waveforms, step.subsequence = {}, subsequence

    def _set_repeats(self, number: int, name: str, count: str) -> None:
        word = None if count.isdigit() else choose(count, "ONCE", "INFinite")
        self._step(number, name).repeats = {"ONCE": 1, "INF": FOREVER}[word] if word else whole(count, 1, MAX_REPEATS)

    def _set_goto(self, number: int, name: str, target: str) -> None:
        step, last = self._step(number, name), len(self.sequence(unquoted(name)).steps)
        step.goto = choose(target, "NEXT", "FIRSt", "LAST", "END") or whole(target, 1, last)

    def _path(self, name: str) -> PureWindowsPath:
        return PureWindowsPath("C:\\", self._device.get("directory"), unquoted(name))

    def _file(self, name: str) -> bytes:
        if self._path(name) not in self._files:
            raise ScpiError(-256, name)
        return self._files[self._path(name)]

    def _delete_file(self, name: str) -> None:
        self._file(name)
        del self._files[self._path(name)]
