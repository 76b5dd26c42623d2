from ._model import Structural as Structural
from ._model import StructuralFit as StructuralFit
