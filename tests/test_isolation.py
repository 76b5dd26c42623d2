"""The guard is tried on audit events alone, so that even a broken one would send nothing."""

import subprocess
import sys

import pytest

from planklab import DataError, datasets


@pytest.mark.parametrize(
    "event",
    [
        ("socket.connect", None, ("192.0.2.1", 443)),
        ("socket.sendto", None, ("2001:db8::1", 53, 0, 0)),
        ("socket.getaddrinfo", "data.invalid", 443, 0, 0, 0),
    ],
)
def test_the_network_is_refused_here_and_in_any_python_started_from_here(event):
    with pytest.raises(OSError, match="may not use the network"):
        sys.audit(*event)
    command = [sys.executable, "-c", f"import sys; sys.audit(*{event!r})"]
    assert (
        "may not use the network" in subprocess.run(command, capture_output=True, text=True).stderr
    )


def test_a_test_that_does_not_ask_for_the_data_folder_has_none():
    with pytest.raises(DataError, match="is not in the PLANKLAB_DATA folder"):
        datasets.load("skive-fjord")
