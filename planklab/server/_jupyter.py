"""What any Jupyter server needs in order to show the course: ours, JupyterLab's or Binder's."""

import mimetypes
import os
from pathlib import Path
from typing import Any

from jupyter_server.services.kernels.connection.channels import ZMQChannelsWebsocketConnection
from voila.exporter import VoilaMarkdownRenderer

START = "00-start.ipynb"
# Voilà would load every JupyterLab extension that is installed, and some of them break a page.
EXTENSIONS = [
    "anywidget",
    "@jupyter-widgets/jupyterlab-manager",
    "@voila-dashboards/widgets-manager8",
]


def use_template() -> None:
    """Let Jupyter find the course's Voilà template, in this process and its children."""
    folders = [str(Path(__file__).parent / "jupyter"), os.environ.get("JUPYTER_PATH")]
    os.environ["JUPYTER_PATH"] = os.pathsep.join(filter(None, folders))


def correct_mime_types() -> None:
    """Windows' registry can call these plain text, and a browser then refuses them."""
    mimetypes.add_type("text/javascript", ".js")
    mimetypes.add_type("text/css", ".css")
    mimetypes.add_type("image/svg+xml", ".svg")


class NoDelayConnection(ZMQChannelsWebsocketConnection):
    """A kernel's websocket with TCP_NODELAY.

    A frame follows small status messages, and would wait 40 ms for their acknowledgement.
    """

    def connect(self) -> Any:
        self.websocket_handler.set_nodelay(True)
        return super().connect()


class LinkedImages(VoilaMarkdownRenderer):
    """Markdown whose pictures are left as links, for Voilà inside a Jupyter server.

    Voilà would embed them, and fails because that server reads files asynchronously.
    """

    def image(self, text: str, url: str, title: str | None = None) -> str:
        return super(VoilaMarkdownRenderer, self).image(text, url, title)


NO_DELAY = f"{__name__}.{NoDelayConnection.__name__}"
# For `planklab lab` and JupyterHub. Binder has the same in binder/jupyter_server_config.json.
SERVER_OPTIONS = [
    "--VoilaConfiguration.template=planklab",
    *(f"--VoilaConfiguration.extension_allowlist={name}" for name in EXTENSIONS),
    f"--VoilaExporter.markdown_renderer_class={__name__}.{LinkedImages.__name__}",
    f"--ServerApp.kernel_websocket_connection_class={NO_DELAY}",
]
