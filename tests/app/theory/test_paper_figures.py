import re
import runpy
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

ROOT = Path(__file__).parents[3]


@pytest.fixture(scope="module")
def main():
    return runpy.run_path(str(ROOT / "examples" / "paper_figures.py"))["main"]


def test_the_script_draws_the_figures_that_the_manual_shows(main, tmp_path):
    main([str(tmp_path / "figures"), "--quick"])
    shown = re.findall(r"images/(paper-\w+\.png)", (ROOT / "docs" / "paper.md").read_text(encoding="utf-8"))
    assert sorted(path.name for path in (tmp_path / "figures").iterdir()) == sorted(shown)
    for name in shown:
        with Image.open(tmp_path / "figures" / name) as image:
            assert np.std(image.convert("L")) > 20
        assert (ROOT / "docs" / "images" / name).stat().st_size < 120_000


def test_a_file_in_place_of_the_folder_is_refused(main, tmp_path, capsys):
    (tmp_path / "notes").touch()
    with pytest.raises(SystemExit, match="2"):
        main([str(tmp_path / "notes")])
    assert "cannot be used as a folder" in capsys.readouterr().err
