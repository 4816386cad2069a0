"""Loads the variables of NumPy, MATLAB and HDF5 files, by their full names."""

import zipfile
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from gateway.recordings.errors import RecordingError
from gateway.recordings.formats.library import check_size, whole_file

Variables = dict[str, np.ndarray]

_MOST_VARIABLES = 10_000


def load_numpy(path: Path) -> Variables:
    with whole_file(path, "NumPy file") as stream:
        if zipfile.is_zipfile(stream):
            check_size(sum(entry.file_size for entry in zipfile.ZipFile(stream).infolist()))
        stream.seek(0)
        try:
            loaded = np.load(stream, allow_pickle=False)
            return _flat({"": loaded} if isinstance(loaded, np.ndarray) else dict(loaded))
        except ValueError as error:
            if "pickle" not in str(error):
                raise
            raise RecordingError(
                "this NumPy file holds Python objects, which are not safe to load; save arrays of numbers"
            ) from error


def load_matlab(path: Path) -> Variables:
    with whole_file(path, "MATLAB file") as stream:
        from scipy.io import loadmat

        return _flat(
            {name: value for name, value in loadmat(stream, simplify_cells=True).items() if name[:2] != "__"}
        )


def load_hdf5(path: Path) -> Variables:
    """MATLAB's version 7.3 is HDF5, with text as 16-bit numbers and cell arrays as references."""
    with whole_file(path, "HDF5 or MATLAB 7.3 file") as stream:
        import h5py

        found: dict[str, Any] = {}
        size_bytes = 0

        def content(dataset: Any) -> Any:
            nonlocal size_bytes
            size_bytes += dataset.nbytes
            check_size(size_bytes)
            if dataset.external or dataset.is_virtual:  # these would read other files
                return None
            values = np.squeeze(dataset[()])
            if dataset.attrs.get("MATLAB_class") == b"char":
                return ["".join(map(chr, row)) for row in np.atleast_2d(values.T)]
            return values

        def take(name: str, item: Any) -> None:
            name = name.replace("/", ".")
            if name.startswith("#"):
                return
            found.update({f"{name}.{key}": item.attrs[key] for key in item.attrs if "MATLAB" not in key})
            if isinstance(item, h5py.Dataset) and h5py.check_dtype(ref=item.dtype):
                cells = (file[reference] for reference in item[()].ravel()[:_MOST_VARIABLES])
                found[name] = [content(cell) for cell in cells if isinstance(cell, h5py.Dataset)]
            elif isinstance(item, h5py.Dataset):
                found[name] = content(item)

        with h5py.File(stream, "r") as file:
            found.update(file.attrs)
            file.visititems(take)
        return _flat(found)


def _flat(tree: dict[str, Any]) -> Variables:
    return dict(islice(_leaves("", tree), _MOST_VARIABLES))


def _leaves(name: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
    """Arrays of numbers or of text, out of structs, cell arrays and records."""
    if isinstance(value, np.ndarray) and value.dtype.names:
        value = {field: value[field] for field in value.dtype.names}
    elif isinstance(value, np.ndarray) and value.dtype == object:
        value = value.ravel().tolist()
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from _leaves(f"{name}.{key}".strip("."), inner)
    elif isinstance(value, list) and not all(
        np.asarray(one, object).size == 1 and _is_text(one) for one in value
    ):
        for at, inner in enumerate(value):
            yield from _leaves(f"{name}({at + 1})", inner)
    elif (array := np.squeeze(np.asarray(value))).dtype.kind in "iufU":
        yield name, array
    elif array.dtype.kind == "S":
        yield name, np.char.decode(array, errors="replace")


def _is_text(value: Any) -> bool:
    return isinstance(value[0] if isinstance(value, list) else value, str | bytes)
