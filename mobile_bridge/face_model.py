"""The face cascade of the `camera` extra, as JSON, so that the page finds faces without sending a picture."""

import json
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from xml.etree import ElementTree

from gateway.common.errors import ConflictError

_CASCADE = "haarcascade_frontalface_alt2.xml"


@cache
def face_model() -> bytes:
    """Blocks. OpenCV itself is not loaded."""
    package = find_spec("cv2")
    path = Path(package.origin).parent / "data" / _CASCADE if package and package.origin else None
    if path is None or not path.is_file():
        raise ConflictError(
            "no_face_model",
            "Finding a face needs the 'camera' extra on the gateway: pip install '.[camera]'. "
            "A fingertip works without it.",
        )
    cascade = ElementTree.parse(path)
    stages = [
        {
            "threshold": _numbers(stage, "stageThreshold")[0],
            "trees": [
                {"nodes": _numbers(tree, "internalNodes"), "leaves": _numbers(tree, "leafValues")}
                for tree in stage.iterfind("weakClassifiers/_")
            ],
        }
        for stage in cascade.iterfind("cascade/stages/_")
    ]
    features = [_numbers(feature, "rects/_") for feature in cascade.iterfind("cascade/features/_")]
    model = {"size": _numbers(cascade.getroot(), "cascade/width")[0], "stages": stages, "features": features}
    return json.dumps(model, separators=(",", ":")).encode()


def _numbers(element: ElementTree.Element, path: str) -> list[float]:
    values = [float(word) for found in element.iterfind(path) for word in (found.text or "").split()]
    return [int(value) if value.is_integer() else float(f"{value:.7g}") for value in values]
