from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = Path(__file__).parents[2] / "notebooks"
# What each must show: (plots, audio clips, phrases...)
EXPECTED = {
    "compare_a_sweep": (1, 0, "| 5150 | wavenet |", "| best so far |"),
    "explore_a_capture": (2, 2, "5150"),
    "fit_a_model": (1, 3, "test ESR"),
    "listen_to_a_model": (1, 6, "ESR on these"),
}


def test_notebooks_are_stored_without_outputs():
    paths = sorted(NOTEBOOKS.glob("*.ipynb"))
    assert [path.stem for path in paths] == list(EXPECTED)
    cells = [cell for path in paths for cell in nbformat.read(path, 4).cells]
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in cells)


@pytest.mark.services
@pytest.mark.parametrize("name", EXPECTED)
def test_a_notebook_runs_in_a_workspace(name, trained_workspace, tmp_path, monkeypatch):
    for variable in ("IPYTHONDIR", "JUPYTER_RUNTIME_DIR"):
        monkeypatch.setenv(variable, str(tmp_path))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    folder = trained_workspace / "notebooks"
    notebook = nbformat.read(folder / f"{name}.ipynb", 4)
    NotebookClient(notebook, timeout=300, startup_timeout=300).execute(cwd=str(folder))

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    shown = [output.get("data", {}) for output in outputs]
    text = "".join(
        o.get("text", "") + d.get("text/markdown", "") for o, d in zip(outputs, shown, strict=True)
    )
    plots, clips, *phrases = EXPECTED[name]
    assert sum("image/png" in data for data in shown) == plots
    assert sum("<audio" in data.get("text/html", "") for data in shown) == clips
    assert all(words in text for words in phrases) and "Warning" not in text, text
