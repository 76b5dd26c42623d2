"""What a student writes down in a lesson: predictions and notes, and the page to hand in."""

from collections.abc import Sequence

from IPython.display import display

from planklab.ui._box import Box, to_html


def predict(
    question: str, *, result: str, options: Sequence[str] = (), answer: str | None = None
) -> None:
    """Ask for a prediction, and offer the result only once one is made.

    Put it above the panel that can settle the question. A prediction cannot be changed afterwards.

    Parameters
    ----------
    question
        Markdown with mathematics.
    result
        What happens and why, in Markdown.
    options
        The predictions to pick from. With none, the student writes their own.
    answer
        The option that turns out to be true, if there is one.

    Examples
    --------
    >>> predict(
    ...     "A population halves, then grows by half. Where does it end?",
    ...     options=["Where it began", "Lower"],
    ...     answer="Lower",
    ...     result="At three quarters, since growth multiplies.",
    ... )
    Box(...)
    """
    if answer is not None and answer not in options:
        raise ValueError(f"The answer {answer!r} is not among the options {list(options)}.")
    display(Box("predict", question, result=to_html(result), options=list(options), answer=answer))


def notes(prompt: str) -> None:
    """Give room for an answer in the student's own words. It is saved and handed in, not marked.

    Parameters
    ----------
    prompt
        What to write about, in Markdown.

    Examples
    --------
    >>> notes("Would you trust this forecast? Give two reasons.")
    Box(...)
    """
    display(Box("notes", prompt))


def hand_in(title: str) -> None:
    """End a lesson with "Hand in" and "Start afresh".

    "Hand in" downloads one page with the notebook's predictions, answers, notes and plots.

    Parameters
    ----------
    title
        The heading of that page.

    Examples
    --------
    >>> hand_in("Lesson 4: Snails, births and deaths")
    Box(...)
    """
    display(Box("handIn", "Anything else: what surprised you, or is still unclear?", title=title))
