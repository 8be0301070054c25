"""labscript runs this file to learn which tab belongs to the device."""

from labscript_devices import register_classes

register_classes("Rydlab", BLACS_tab="rydlab_labscript.blacs_tabs.RydlabTab", runviewer_parser=None)
