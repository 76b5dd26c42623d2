"""The two errors that a user of the library can cause."""


class DataError(ValueError):
    """The data cannot be used. The message names the column or row, and says what to do.

    Examples
    --------
    >>> import planklab as pl
    >>> pl.BirthDeath().fit([3, 5, 4])
    Traceback (most recent call last):
    planklab._errors.DataError: The data must be a DataFrame indexed by time, not list.
    """


class ModelError(ValueError):
    """The model or its parameters cannot be used. The message names the symbol or argument.

    Examples
    --------
    >>> import planklab as pl
    >>> pl.BirthDeath(n_max=0)
    Traceback (most recent call last):
    planklab._errors.ModelError: n_max must be a whole number of 1 or more, not 0.
    """
