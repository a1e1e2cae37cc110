"""Vega-Lite as each product has it, fed as their search plugins feed it."""

import json
import subprocess
import tarfile
from pathlib import Path

import vl_convert

CACHE = Path(__file__).parents[2] / ".cache"
_VERSION_4 = "4.17.0"  # OpenSearch Dashboards 2 has 4; vl-convert begins with 5


def feed(spec, search):
    """Each reply goes to the first data source of its name, so unnamed ones all get the first."""
    sources = [layer["data"] for layer in spec["layer"] if "url" in layer["data"]]
    replies = [(each.get("name"), search(each.pop("url"))) for each in sources]
    for name, reply in replies:
        next(each for each in sources if each.get("name") == name)["values"] = reply
    return [reply for _, reply in replies]


def _library_4():
    if not (packed := CACHE / f"vega-lite-{_VERSION_4}.tgz").exists():
        CACHE.mkdir(exist_ok=True)
        subprocess.run(
            ["npm", "pack", "--silent", f"vega-lite@{_VERSION_4}"], cwd=CACHE, check=True, capture_output=True
        )
    with tarfile.open(packed) as archive:
        return archive.extractfile("package/build/vega-lite.min.js").read().decode()


def render(spec, browser):
    if "/v4.json" not in spec["$schema"]:
        return vl_convert.vegalite_to_svg(spec, vl_version="5.8")
    page = browser.new_page()
    page.add_script_tag(content=_library_4())
    compiled = page.evaluate("spec => JSON.stringify(vegaLite.compile(spec).spec)", spec)
    page.close()
    return vl_convert.vega_to_svg(json.loads(compiled))
