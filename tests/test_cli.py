import pytest

from planklab import cli, datasets
from planklab._files import NOTEBOOKS
from planklab.datasets._catalogue import entries
from planklab.server import _serve


@pytest.fixture
def served(monkeypatch):
    calls = []
    monkeypatch.delenv("PLANKLAB_TOKEN", raising=False)
    monkeypatch.setattr(_serve, "serve", lambda folder, **options: calls.append(options))
    return calls


def test_listening_beyond_this_machine_always_has_a_token(served):
    for arguments in ([], ["--host", "0.0.0.0"], ["--host", "0.0.0.0"]):
        cli.main(arguments)
    local, first, second = served
    assert (local["host"], local["token"]) == ("127.0.0.1", "")
    assert len(first["token"]) == 32 and first["token"] != second["token"]


def test_a_weak_token_is_refused(served, monkeypatch):
    monkeypatch.setenv("PLANKLAB_TOKEN", "class")
    with pytest.raises(SystemExit, match="12 or more"):
        cli.main([])
    assert served == []


def test_lab_copies_the_notebooks_but_never_over_an_edit(tmp_path, capsys):
    (tmp_path / "00-start.ipynb").write_text("my edits")
    cli.main(["lab", "--copy-only", str(tmp_path)])
    assert (tmp_path / "00-start.ipynb").read_text() == "my edits"
    assert all(
        (tmp_path / file.relative_to(NOTEBOOKS)).is_file()
        for file in [*NOTEBOOKS.glob("*.ipynb"), *NOTEBOOKS.glob("figures/*")]
    )
    assert "Kept your 00-start.ipynb" in capsys.readouterr().out


@pytest.mark.parametrize("repository", ["owner/name", "https://github.com/owner/name.git"])
def test_links(repository, capsys):
    cli.main(["links", repository, "--ref", "v1"])
    lines = capsys.readouterr().out.splitlines()
    base = "https://mybinder.org/v2/gh/owner/name/v1?urlpath="
    assert lines[0] == f"JupyterLab: {base}lab%2Ftree%2Fnotebooks%2F00-start.ipynb"
    assert lines[1] == f"00-start: {base}voila%2Frender%2Fnotebooks%2F00-start.ipynb"
    assert len(lines) == 1 + len(list(NOTEBOOKS.glob("*.ipynb")))


def test_data_fills_a_folder_that_serves_every_download(tmp_path, monkeypatch, real_file):
    sources = {source.path for entry in entries().values() for source in entry._sources}
    originals = {path: real_file(path).read_bytes() for path in sources}
    cli.main(["data", str(tmp_path)])
    assert {path: (tmp_path / path).read_bytes() for path in sources} == originals
    monkeypatch.setenv("PLANKLAB_DATA", str(tmp_path))
    assert len(datasets.describe("skive-fjord")._build()) > 200
