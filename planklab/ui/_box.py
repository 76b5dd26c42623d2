"""The widget beneath exercises, predictions and notes: a question, and a student's answer."""

import hashlib
import textwrap
from functools import cache
from threading import Thread
from typing import Any

from planklab.ui._outputs import mathml, problem
from planklab.ui._widget import Widget


@cache
def _markdown() -> Any:
    from markdown_it import MarkdownIt
    from mdit_py_plugins.dollarmath import dollarmath_plugin

    def typeset(latex: str, options: dict[str, Any]) -> str:
        return mathml(latex, options["display_mode"])

    return MarkdownIt("commonmark", {"html": False}).use(dollarmath_plugin, renderer=typeset)


def to_html(text: str) -> str:
    """A lesson author's Markdown, with mathematics, as HTML."""
    return _markdown().render(textwrap.dedent(text).strip())


class Box(Widget):
    """The browser saves the answer under a hash of the question, so a new question starts empty."""

    def __init__(self, view: str, question: str, **shape: Any) -> None:
        self._question = question
        name = hashlib.sha256(question.encode()).hexdigest()[:12]
        super().__init__(view, name=name, question=to_html(question), **shape)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({textwrap.shorten(self._question, 60)!r})"

    def _respond(self, message: dict[str, Any]) -> dict[str, Any]:
        """The reply to a message from the page. It runs on its own thread, and may be slow."""
        return {}

    def _receive(self, message: dict[str, Any], buffers: list[memoryview]) -> None:
        Thread(target=self._reply, args=[message], daemon=True).start()

    def _reply(self, message: dict[str, Any]) -> None:
        try:
            reply = self._respond(message)
        except Exception as error:
            reply = {"error": problem(error)}
        self._tell({"type": "reply", "acks": [message.get("id")], **reply})
