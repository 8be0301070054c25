"""Carrying what users added with their own tools into the new file, when `lifecycle` has to rewrite a run."""

import h5py

from .layout import ATTRIBUTES


def carry_over(old: h5py.Group, new: h5py.Group, own_datasets: set[str]) -> None:
    """Copy every attribute and link that is not rydlab's. `own_datasets` are paths without the first slash."""
    _copy_attributes(old, new)
    for name in old:
        path, link = f"{old.name}/{name}".lstrip("/"), old.get(name, getlink=True)
        if path in own_datasets:
            _copy_attributes(old[name], new[name])
        elif any(own.startswith(f"{path}/") for own in own_datasets) and name in new:
            carry_over(old[name], new[name], own_datasets)
        else:
            free_name = name
            while free_name in new:
                free_name += "_user"
            if isinstance(link, h5py.HardLink):
                old.copy(name, new, free_name, expand_refs=True)
            else:
                new[free_name] = link


def _copy_attributes(old: h5py.HLObject, new: h5py.HLObject) -> None:
    for name in old.attrs:
        if old.name != "/" or name not in ATTRIBUTES:
            new.attrs.create(name, old.attrs[name], dtype=old.attrs.get_id(name).dtype)
