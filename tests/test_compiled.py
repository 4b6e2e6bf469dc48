"""Machine code is kept for later runs, but never trusted when it is stale or damaged."""

import errno
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from obspy_tweek import compiled, version
from obspy_tweek.compiled import is_on_disk

DOUBLING = "from obspy_tweek.compiled import kernel\n@kernel\ndef twice(x):\n    return 2 * x\n"


@pytest.fixture
def start(tmp_path):
    """Return a function that gives the kernel as a new run has it."""
    (tmp_path / "doubling.py").write_text(DOUBLING)
    return lambda: runpy.run_path(str(tmp_path / "doubling.py"))["twice"]


def files_of(kernel):
    return list(Path(kernel.stats.cache_path).glob("doubling.*.nbc"))


def test_a_later_run_loads_the_code_for_each_type(start):
    first = start()
    assert not is_on_disk(first)
    assert (first(2), first(0.25)) == (4, 0.5)
    later = start()
    assert is_on_disk(later)
    assert (later(0.25), later(2)) == (0.5, 4)
    assert (len(later.stats.cache_hits), len(later.stats.cache_misses)) == (2, 0)


def test_an_upgrade_reaches_a_kernel_whose_own_file_is_the_same(tmp_path):
    package = tmp_path / "obspy_tweek"
    package.mkdir()
    (package / "__init__.py").touch()
    for module in (compiled, version):
        shutil.copy(module.__file__, package)
    (package / "scaling.py").write_text(
        "from .compiled import kernel\nfrom .constants import FACTOR\n"
        "@kernel\ndef scaled(x):\n    return FACTOR * x\n"
    )
    program = (
        "from obspy_tweek import compiled as c, scaling as s; print(c.is_on_disk(s.scaled), s.scaled(5))"
    )

    def run_with(factor):
        (package / "constants.py").write_text(f"FACTOR = {factor}\n")
        return subprocess.check_output([sys.executable, "-B", "-c", program], cwd=tmp_path, text=True).strip()

    assert [run_with(2), run_with(3), run_with(3)] == ["False 10", "False 15", "True 15"]


def test_a_kernel_that_is_compiled_later_takes_in_the_one_that_it_calls(tmp_path):
    (tmp_path / "pair.py").write_text(
        "import numpy as np\nfrom obspy_tweek.compiled import kernel\n"
        "@kernel\ndef inner(x):\n    return x.copy()[1]\n"
        "@kernel\ndef outer(x):\n    return 2 * inner(x)\n"
    )

    def run(*names):
        program = "import numpy, pair\n" + "".join(
            f"print(pair.{name}(numpy.arange(3.0)), len(pair.{name}.stats.cache_hits))\n" for name in names
        )
        return subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, text=True).split()

    assert run("inner") == ["1.0", "0"]
    assert run("inner", "outer") == ["1.0", "1", "2.0", "0"]
    assert run("outer") == ["2.0", "1"]


@pytest.mark.parametrize(
    "damage",
    [lambda data: b"", lambda data: data[:-100], lambda data: data[:500] + bytes(500) + data[1000:]],
    ids=["emptied", "cut short", "zeros inside"],
)
def test_a_damaged_file_is_compiled_again_and_mended(start, damage):
    first = start()
    first(2)
    (file,) = files_of(first)
    file.write_bytes(damage(file.read_bytes()))
    later = start()
    assert not is_on_disk(later)
    assert later(2) == 4
    assert not later.stats.cache_hits
    assert is_on_disk(later)


def test_a_full_disk_costs_only_time(start, monkeypatch):
    def write_half(path, data):
        with path.open("wb") as file:
            file.write(data[: len(data) // 2])
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", write_half)
    assert start()(2) == 4
    later = start()
    assert files_of(later)
    assert not is_on_disk(later)
    assert later(2) == 4


def test_the_commands_that_only_read_catalogues_do_not_load_the_compiler():
    program = "import sys, obspy_tweek as t; t.draw_map, t.export_catalogue, t.combine, t.compare"
    program += "; print('numba' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "False"
