"""A compile cache that is damaged or cannot be written."""

import errno

import numba
import pytest
from numba.core import caching

from safecheck.simulation.compiling import entry_point


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    return tmp_path


def loaded_from_cache():
    def double(x):
        return 2 * x

    kernel = entry_point(double)
    assert kernel(21) == 42
    return bool(kernel.stats.cache_hits)


def flipped(data):
    at = data.index(b"\x7fELF") + 100 if b"\x7fELF" in data else len(data) // 2
    return data[:at] + bytes(255 - byte for byte in data[at : at + 8]) + data[at + 8 :]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", [lambda data: b"", lambda data: data[: len(data) // 2], flipped])
def test_a_damaged_cache_is_repaired(folder, suffix, damage):
    assert not loaded_from_cache()
    (file,) = folder.rglob(f"*.{suffix}")
    file.write_bytes(damage(file.read_bytes()))
    assert not loaded_from_cache()
    assert loaded_from_cache()


def test_a_full_disk_only_costs_time(folder, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(caching.IndexDataCacheFile, "_save_data", full)
    assert not loaded_from_cache() and not loaded_from_cache()
