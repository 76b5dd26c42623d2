"""The numbers on Franchi's slides."""

import pandas as pd

from planklab import ModelError
from planklab.community._probit import DynamicProbit

MODEL = DynamicProbit(["s1", "s2", "s3"], ["temperature", "salinity"], site="site", intercept=False)
_MATRICES = {
    "true": {
        "A": [[0.2, 0.1, -0.2], [0.5, 0.1, -0.2], [-0.5, 0.3, 0.2]],
        "B": [[0.5, -0.1], [0.2, -0.1], [-0.3, 0.1]],
        "R": [[1, 0.2, -0.5], [0.2, 1, -0.3], [-0.5, -0.3, 1]],
    },
    "estimated": {
        "A": [[0.296, -0.499, -0.590], [0.444, 0.320, -0.138], [-0.183, 0.385, 0.198]],
        "B": [[0.582, -0.118], [0.232, -0.110], [-0.317, 0.096]],
        "R": [[1, 0.204, -0.436], [0.204, 1, -0.303], [-0.436, -0.303, 1]],
    },
}


def published(which: str = "true") -> pd.Series:
    """The ``"true"`` parameters of the slides' simulation, or those ``"estimated"`` there.

    They fit ``DynamicProbit(["s1", "s2", "s3"], ["temperature", "salinity"], intercept=False)``.
    The printed estimate of R is not symmetric, so its upper triangle is used.

    Examples
    --------
    >>> float(published()["R[s1, s3]"])
    -0.5
    """
    if which not in _MATRICES:
        raise ModelError(f"which must be 'true' or 'estimated', not {which!r}.")
    return MODEL.pack(**_MATRICES[which])
