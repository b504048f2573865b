"""The arrays of an HDF5 or MATLAB file, through h5py and SciPy. Nothing in them is unpickled."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from strainwatch.connectors import limits
from strainwatch.schemas.errors import InputError

Facts = dict[str, float | str]
_LONGEST_FACT = 200
_MATLAB_NUMBERS = ("double", "single", "logical", "int", "uint")


@dataclass(eq=False)
class Array:
    path: str
    # One or two lengths.
    shape: tuple[int, ...]
    dtype: np.dtype
    # The axis along which it was made to grow, if just one.
    growing_axis: int | None = None
    # None where they are still in the file.
    values: NDArray[Any] | None = None


@dataclass
class Contents:
    arrays: list[Array] = field(default_factory=list)
    # By the path of an array or group: its attributes, and the single values in it.
    facts: dict[str, Facts] = field(default_factory=dict)
    # Why each cannot be read.
    left_out: dict[str, str] = field(default_factory=dict)

    @property
    def is_netcdf(self) -> bool:
        root = self.facts.get("", {})
        return "_ncproperties" in root or "CF-" in str(root.get("conventions"))

    def add_fact(self, owner: str, name: str, value: Any) -> None:
        value = np.asarray(value)
        if value.size == 1 and isinstance(fact := value.item(), bytes | str | int | float):
            fact = fact.decode(errors="replace") if isinstance(fact, bytes) else fact
            self.facts.setdefault(owner, {}).setdefault(name.lower(), fact)

    def add(self, array: Array) -> None:
        fields = [array.dtype[name] for name in array.dtype.names or ()]
        if len(array.shape) > 2:
            self.left_out[array.path] = "it has more than two dimensions"
        elif all(map(_is_plain, fields or [array.dtype])):
            self.arrays.append(array)
        else:
            self.left_out[array.path] = "it holds neither real numbers nor text"


def _is_plain(dtype: np.dtype) -> bool:
    marks: Any = dtype.metadata or {}
    return dtype.kind in "biufSU" or marks.get("vlen") in (str, bytes)


def list_hdf5(path: Path) -> Iterator[Contents]:
    import h5py

    contents = Contents()
    with h5py.File(path, "r", locking=False) as file:
        waiting, seen = [("", file["/"])], {file["/"].id}
        while waiting:
            where, node = waiting.pop()
            for name in node.attrs:
                attribute = node.attrs.get_id(name)
                if attribute.shape in ((), (1,), (1, 1)) and _is_plain(attribute.dtype):
                    contents.add_fact(where, name, node.attrs[name])
                elif name == "valid_range" and attribute.shape == (2,):
                    contents.add_fact(where, "valid_min", node.attrs[name][0])
                    contents.add_fact(where, "valid_max", node.attrs[name][1])
            if isinstance(node, h5py.Dataset):
                _add_dataset(contents, where, node)
            # MATLAB keeps the insides of its cells and objects under "#refs#".
            for name in sorted(node, reverse=True) if isinstance(node, h5py.Group) else ():
                inner = f"{where}/{name}".lstrip("/")
                link = node.get(name, getlink=True)
                if isinstance(link, h5py.ExternalLink):
                    contents.left_out[inner] = "it is a link to another file"
                # A soft link may lead through another file, and its target is found anyway.
                elif isinstance(link, h5py.HardLink) and not name.startswith("#"):
                    child = node[name]
                    if child.id not in seen:
                        seen.add(child.id)
                        waiting.append((inner, child))
            if len(seen) > 10 * limits.COLUMNS:
                raise InputError(f"it has more than {10 * limits.COLUMNS:,} objects. Split it.")
    yield contents


def _add_dataset(contents: Contents, path: str, dataset: Any) -> None:
    # Before anything else, as even the shape of a virtual dataset can open its sources.
    if dataset.is_virtual or dataset.external:
        contents.left_out[path] = "its values are kept elsewhere"
        return
    facts = contents.facts.get(path, {})
    matlab_class = str(facts.get("matlab_class", "double"))
    owner, _, name = path.rpartition("/")
    if not dataset.size or facts.get("matlab_empty"):
        return
    if matlab_class == "char" and dataset.size <= _LONGEST_FACT:
        contents.add_fact(owner, name, "".join(map(chr, dataset[()].ravel())))
    elif not matlab_class.startswith(_MATLAB_NUMBERS):
        contents.left_out[path] = f"it is a MATLAB {matlab_class}"
    elif not _is_written(dataset, contents.is_netcdf):
        contents.left_out[path] = "parts of it were never written"
    elif dataset.size == 1 and _is_plain(dataset.dtype):
        contents.add_fact(owner, name, dataset[()])
    elif dataset.shape:
        growing = [axis for axis, most in enumerate(dataset.maxshape) if most is None]
        axis = growing[0] if len(growing) == 1 else None
        contents.add(Array(path, dataset.shape, dataset.dtype, axis))


def _is_written(dataset: Any, is_netcdf: bool) -> bool:
    """Whether all of a dataset was written, or the rest would harmlessly read as NaN."""
    if dataset.dtype.kind == "f" and (
        np.isnan(dataset.fillvalue) or (is_netcdf and dataset.fillvalue > 9.9e36)
    ):
        return True
    if dataset.chunks is None:
        return bool(dataset.id.get_storage_size())
    needed = math.prod(-(-n // c) for n, c in zip(dataset.shape, dataset.chunks, strict=True))
    return bool(dataset.id.get_num_chunks() >= needed)


def slice_hdf5(path: Path, name: str, where: tuple[slice, ...]) -> Iterator[NDArray[Any]]:
    import h5py

    with h5py.File(path, "r", locking=False) as file:
        dataset = file[name]
        filters = dataset.id.get_create_plist()
        for index in range(filters.get_nfilters()):
            if not h5py.h5z.filter_avail(filters.get_filter(index)[0]):
                raise InputError(f"{name!r} is packed by a plugin. Save it with gzip or unpacked.")
        yield dataset[where]


def load_matlab(path: Path) -> Iterator[Contents]:
    """Load a MAT file of version 5 to 7, whole. Version 7.3 is HDF5."""
    from scipy.io import loadmat

    contents = Contents()
    with path.open("rb") as stream:
        variables = loadmat(stream)
    waiting = [(name, value) for name, value in variables.items() if not name.startswith("__")]
    waiting.reverse()
    while waiting:
        where, value = waiting.pop()
        owner, _, name = where.rpartition("/")
        if type(value) is not np.ndarray or value.dtype.kind == "O":
            contents.left_out[where] = "it is a MATLAB cell, table or other object"
        elif value.dtype.names:
            for index, each in reversed(list(enumerate(value.ravel(), 1))):
                stem = where if value.size == 1 else f"{where}({index})"
                waiting += [(f"{stem}/{key}", each[key]) for key in value.dtype.names[::-1]]
        elif value.size == 1:
            contents.add_fact(owner, name, value)
        elif value.size:
            # MATLAB saves whole doubles in the smallest type that fits, which varies by file.
            if value.dtype.kind in "iu" and value.itemsize < 8:
                value = value.astype(np.float64)
            contents.add(Array(where, value.shape, value.dtype, values=value))
    yield contents
