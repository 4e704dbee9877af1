from pathlib import Path

from jaxod.cli._output import write_files


def test_the_current_folder_is_not_reported_as_its_parent(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    message = write_files(Path(), {"fit.json": "{}"}, succeeded=True)
    assert message == f"Wrote fit.json in {tmp_path.resolve()}."
