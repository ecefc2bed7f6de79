import shutil
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_a_built_wheel_holds_every_module_and_table_under_relnav(tmp_path):
    folders = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["package-dir"].values()
    source = tmp_path / "source"
    for folder in folders:
        shutil.copytree(ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__"))
    expected = {f"relnav/{path.relative_to(source)}" for path in source.rglob("*") if path.is_file()}
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    shutil.copytree(ROOT / "licenses", source / "licenses")

    command = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, source]
    subprocess.run(command, check=True, capture_output=True)

    (wheel,) = tmp_path.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        assert {name for name in archive.namelist() if ".dist-info/" not in name} == expected
        notices = {Path(name).name for name in archive.namelist() if ".dist-info/licenses/" in name}
        assert notices == {"LICENSE", "Apache-2.0.txt", "Orekit-NOTICE.txt", "CREDITS.md"}
        (metadata,) = (archive.read(name) for name in archive.namelist() if name.endswith("/METADATA"))
        assert b"License-Expression: MIT AND Apache-2.0 AND LicenseRef-" in metadata
