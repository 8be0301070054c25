"""The device's tab in BLACS. It has no controls, and only starts the worker."""

from blacs.device_base_class import DeviceTab


class RydlabTab(DeviceTab):
    def initialise_workers(self) -> None:
        self.create_worker("main_worker", "rydlab_labscript.blacs_workers.RydlabWorker")
        self.primary_worker = "main_worker"
