import subprocess
import sys

import pytest

VERSION = """
from typing import NamedTuple
from fadeloop.studies.compiled import kernel

class {name}(NamedTuple):
    value: float

@kernel()
def scaled(argument):
    return {factor} * argument.value

print(scaled({name}(1.0)))
"""


@pytest.mark.slow
def test_a_kernel_left_on_disk_by_an_earlier_version_is_never_opened(tmp_path):
    for name, factor in (("Before", 2), ("Afterwards", 3)):
        (tmp_path / "mine.py").write_text(VERSION.format(name=name, factor=factor))
        printed = subprocess.check_output([sys.executable, "-B", "-c", "import mine"], cwd=tmp_path)
        assert float(printed) == factor
    assert len(list(tmp_path.rglob("*.nbi"))) == 2
