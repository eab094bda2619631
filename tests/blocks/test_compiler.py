"""The cache of machine code, after a power cut."""

import numba
import pytest

from crossloop.blocks.core.compiler import compile_function


def compiled_anew():
    def double(x):
        return 2 * x

    return compile_function(double, "float64(float64)")


@pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled")
@pytest.mark.parametrize(
    ("files", "damage"),
    [("*.nbi", lambda data: b""), ("*.nbc", lambda data: data[:200] + bytes(500) + data[700:])],
    ids=["empty index", "hole in the code"],
)
def test_a_damaged_cache_is_rebuilt(tmp_path, monkeypatch, files, damage):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    compiled_anew()
    (file,) = tmp_path.rglob(files)
    file.write_bytes(damage(file.read_bytes()))
    rebuilt, cached = compiled_anew(), compiled_anew()
    assert (rebuilt(2.0), cached(3.0)) == (4, 6)
    assert (len(rebuilt.stats.cache_hits), len(cached.stats.cache_hits)) == (0, 1)
