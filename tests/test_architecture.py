import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import sdcaudit


def test_loading_the_calls_leaves_the_heavy_libraries_to_the_jobs_that_use_them():
    heavy = ["scipy.special", "scipy.sparse", "scipy.optimize", "sklearn", "pyreadstat", "rustworkx", "matplotlib"]
    script = f"import sys, sdcaudit.api; print([name for name in {heavy} if name in sys.modules])"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout == "[]\n"


def test_every_public_name_loads_and_is_documented():
    reference = (Path(__file__).parents[1] / "docs" / "python.md").read_text(encoding="utf-8")
    assert [name for name in sdcaudit.__all__ if not getattr(sdcaudit, name).__doc__ or name not in reference] == []


def test_a_type_checker_takes_the_keywords_and_rejects_a_misspelt_one(tmp_path):
    from mypy import api

    program = tmp_path / "program.py"
    call = 'sdcaudit.mask_design("f.csv", weight="w", rake=["sex"], within="region", {}=0.5)'
    program.write_text("\n".join(["import sdcaudit", call.format("rate"), call.format("rait")]))
    config = tmp_path / "mypy.ini"
    skipped = ",".join(f"{name}.*" for name in ("numpy", "pandas", "scipy", "matplotlib", "pydantic", "jinja2"))
    root = Path(sdcaudit.__file__).parents[1]
    config.write_text(f"[mypy]\nmypy_path={root}\nfollow_imports=silent\n[mypy-{skipped}]\nfollow_imports=skip\n")
    report = api.run([str(program), f"--config-file={config}", f"--cache-dir={tmp_path}", "--no-site-packages"])[0]
    errors = [line for line in report.splitlines() if ": error:" in line]
    assert len(errors) == 1
    assert 'program.py:3: error: Unexpected keyword argument "rait"' in errors[0]


def test_no_two_classes_share_a_name():
    files = Path(sdcaudit.__file__).parent.rglob("*.py")
    names = Counter(name for file in files for name in re.findall(r"(?m)^class _?(\w+)", file.read_text("utf-8")))
    assert [name for name, count in names.items() if count > 1] == []
