"""The first run knows that it must compile."""

import os
import runpy

from obspy_tweek.compiled import is_on_disk


def test_machine_code_that_an_earlier_install_left_does_not_count(tmp_path):
    source = tmp_path / "doubling.py"
    source.write_text("from obspy_tweek.compiled import kernel\n@kernel\ndef twice(x):\n    return 2 * x\n")
    twice = runpy.run_path(str(source))["twice"]
    assert not is_on_disk(twice)
    assert twice(2) == 4
    assert is_on_disk(twice)
    later_s = source.stat().st_mtime + 3600
    os.utime(source, (later_s, later_s))
    assert not is_on_disk(twice)
