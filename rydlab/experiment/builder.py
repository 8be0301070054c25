"""Writing a `[sequence]` and its `[sweep]` in Python. It makes the same plain data as an experiment file."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

from .changes import plain
from .loading import ExperimentSource, load_experiment
from .model import Experiment


@dataclass(frozen=True)
class Sequence:
    """Pulses, waits and repeats, and what is swept. Each method returns a new sequence.

    Wherever a step takes a number, it also takes arithmetic of the sweep's variables, as text. Mistakes raise
    `InputError` in `on`.

    Examples:
        >>> ramsey = Sequence().pulse(angle_deg=90).wait("t").pulse(angle_deg=90).sweep("t", step=0.02, count=100)
        >>> ramsey.on("rabi", repetitions=200).program.shape
        (100,)
    """

    _steps: tuple[dict[str, Any], ...] = ()
    _sweep: dict[str, Any] = field(default_factory=dict)

    def pulse(self, **keys: Any) -> "Sequence":
        """Add a pulse. What is not given comes from the experiment's `[pulses]`.

        Give `angle_deg`, or `pulse_ns` for its length. Further `keys`: `rabi_mhz`, `phase_deg`, `shape`, `rise_ns`,
        `samples`, `offset_mhz`, `chirp_mhz`, and `at_us` for a leading edge at a fixed time.
        """
        return self._then(keys)

    def wait(self, wait_us: float | str) -> "Sequence":
        """Add a silence of `wait_us`: a number of µs, or arithmetic on the sweep's variables, such as "t / 2"."""
        return self._then({"wait_us": wait_us})

    def repeat(self, count: int | str, body: "Sequence") -> "Sequence":
        """Add the steps of `body`, `count` times over. What `body` sweeps is swept here too."""
        return replace(self, _sweep=self._sweep | body._sweep)._then({"repeat": count, "steps": body._steps})

    def sweep(self, name: str, values: Iterable[float] | None = None, **keys: Any) -> "Sequence":
        """Add the axis `name`: a variable of the steps, a dotted key, or `station.instrument.parameter`.

        Give `values`; or as `keys`, `start`, `step` and `count`; or `start`, `stop` and `count`; or `centre`, `span`
        and `count`. `unit` labels the axis, and `zip` names another that it steps together with.
        """
        listed = {} if values is None else {"values": list(values)}
        return replace(self, _sweep=self._sweep | {name: plain(listed | keys if keys else listed.get("values", {}))})

    def to_dict(self) -> dict[str, Any]:
        """The tables `sequence` and `sweep`, as `tomllib` would read them from a file."""
        return plain({"sequence": {"steps": self._steps}} | ({"sweep": self._sweep} if self._sweep else {}))

    def on(self, experiment: ExperimentSource, **scan: Any) -> Experiment:
        """An experiment that plays this sequence on the atoms, light and pulse defaults of `experiment`.

        Its repetitions and replicas stay, unless given. `scan` sets keys of `[scan]`, such as `phase_cycle`.
        """
        base = load_experiment(experiment)
        kept = {"repetitions": base.scan.repetitions, "replicas": base.scan.replicas}
        return base.with_changes({"sweep": None, "pulses.relative_areas": None, "scan": kept | scan} | self.to_dict())

    def _then(self, step: dict[str, Any]) -> "Sequence":
        return replace(self, _steps=(*self._steps, plain(step)))
