import json
import os
import subprocess
import sys
import zipfile
from pathlib import Path

from support import ROOT, job, logging_model, write_job


def test_the_wheel_runs_outside_the_checkout():
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", "dist", ROOT]
    subprocess.run(build, check=True, capture_output=True)
    [wheel] = Path("dist").glob("*.whl")
    site = Path("site").absolute()
    zipfile.ZipFile(wheel).extractall(site)
    [entry_points] = site.glob("*.dist-info/entry_points.txt")
    assert "tailcast = tailcast.cli.main:main" in entry_points.read_text()

    def python(*arguments):
        environment = os.environ | {"PYTHONPATH": str(site)}
        return subprocess.check_output([sys.executable, *arguments], env=environment, text=True)

    logging_model(margin=f"float(__import__('tailcast_workers').__file__.startswith('{site}'))")
    path = write_job(job({"python": "model.py:f"}, {"kind": "mean"}, max_calls=10))
    assert python("-c", "import tailcast; print(tailcast.__file__)").startswith(str(site))
    assert json.loads(python("-m", "tailcast", "run", path, "--json"))["estimate"] == 1
