"""The message that turns one drawing of a plot into the next."""

from typing import Any

from planklab.plots import Drawing, Plot

# planklab.ui offers Plot too, so that a panel's cell needs one import.
__all__ = ["Plot", "encode"]


def encode(drawing: Drawing, previous: Drawing | None, buffers: list[bytes]) -> dict[str, Any]:
    """Describe ``drawing``, appending to ``buffers`` only the columns that have changed."""
    before = previous.keyed() if previous else {}
    layers = []
    for key, layer in drawing.keyed().items():
        old = before[key].columns if key in before else {}
        columns = {}
        for name, values in layer.columns.items():
            content = values.tobytes()
            if name not in old or old[name].shape != values.shape or old[name].tobytes() != content:
                columns[name] = {"buffer": len(buffers), "shape": values.shape}
                buffers.append(content)
        described = {"kind": layer.kind, "name": layer.name, "style": layer.style}
        layers.append({"key": key, "columns": columns, **described})
    extents = {f"{axis}_extent": drawing.extent(axis) for axis in "xy"}
    return {"axes": {**drawing.axes, **extents, "note": drawing.note}, "layers": layers}
