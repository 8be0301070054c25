"""The operator console and the live window. They only read run files; `rydlab.service` takes the runs."""

import os

# Lab computers often have PyQt too, which pyqtgraph would prefer.
os.environ["PYQTGRAPH_QT_LIB"] = "PySide6"
