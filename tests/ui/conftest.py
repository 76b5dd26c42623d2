import pytest

from planklab.ui import _exercise, _panel
from planklab.ui._explore import _loop, _own_data


@pytest.fixture(autouse=True)
def no_display(monkeypatch):
    for module in (_panel, _exercise, _loop, _own_data):
        monkeypatch.setattr(module, "display", lambda widget: None)
