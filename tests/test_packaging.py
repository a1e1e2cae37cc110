"""The wheel, installed outside the checkout; and the Compose file, with its commands run outside Docker."""

import ast
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tomllib
import urllib.request
import zipfile
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest
import yaml

from meshsift.conf import load_settings
from tests.support import data, servers
from tests.support.site import Site

TOOLS = Path(sys.executable).parent


def call(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, timeout=600, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def borrow_kernels(root, package):
    """Other tests have compiled them. numba knows a source file by its size and time."""
    for source in (root / "models").rglob("*.py"):
        installed = package / source.relative_to(root)
        shutil.copystat(source, installed)
        for compiled in (source.parent / "__pycache__").glob(f"{source.stem}.*.nb[ic]"):
            (installed.parent / "__pycache__").mkdir(exist_ok=True)
            shutil.copy(compiled, installed.parent / "__pycache__")


def copy_of(root, source):
    shutil.copytree(
        root,
        source,
        ignore=shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "build", "meshsift-*", "node_modules"),
    )


@pytest.fixture(scope="module")
def archive(opensearch):
    """The flags with which `try` finds it."""
    site, frame = Site(opensearch, "unused", "perfsonar5"), data.mesh(hours=34)
    site.load(data.change(frame, 30, 99, frame["src"] == "a", delay=20))
    return [opensearch, "--no-serve", *data.flags(*(x for x in site.overrides if x.startswith("archive.")))]


def test_a_light_install_from_a_git_url_runs_and_refuses_only_torch(root, tmp_path, archive):
    source, target = tmp_path / "source", tmp_path / "environment"
    copy_of(root, source)
    for words in ("init", "add .", "-c user.name=test -c user.email=test@localhost commit -m all"):
        call("git", *words.split(), cwd=source)
    call(sys.executable, "-m", "venv", "--without-pip", target)
    limits = ["--constraint", root / "constraints.txt", "--excludes", root / "light.txt"]
    call(TOOLS / "uv", "pip", "install", "--python", target / "bin/python", *limits, f"git+file://{source}")
    packages = next(target.glob("lib/*/site-packages"))
    assert not [x.name for x in packages.iterdir() if x.name.startswith(("torch", "nvidia", "triton", "cuda"))]
    borrow_kernels(root, packages / "meshsift")

    def meshsift(*words):
        return subprocess.run([target / "bin/meshsift", *words], cwd=tmp_path, capture_output=True, text=True)

    assert "looks like route change" in meshsift("demo").stdout
    assert "Delay up 20" in meshsift("try", *archive).stdout
    wide = "from meshsift.models import DETECTORS, Windows; import numpy as np"
    wide += "; print(DETECTORS['network']().score(Windows.of([np.random.default_rng(0).normal(size=(300, 40))], 60)))"
    call(target / "bin/python", "-c", wide, cwd=tmp_path)
    refused = meshsift("demo", "--set", "parameters.network.engine=torch")
    assert (refused.returncode, "pip install torch" in refused.stderr) == (2, True)


def test_the_demo_and_try_run_from_a_wheel(root, tmp_path, archive):
    source, target = tmp_path / "source", tmp_path / "environment"
    copy_of(root, source)
    call(sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", "--wheel-dir", tmp_path, source)
    (wheel,) = tmp_path.glob("*.whl")
    packed = {name for name in zipfile.ZipFile(wheel).namelist() if "dist-info" not in name}
    folders = ("conf", "jobs", "models", "pipeline")
    assert packed == {
        f"meshsift/{x.relative_to(source)}" for name in folders for x in (source / name).rglob("*") if x.is_file()
    }
    shutil.rmtree(source)

    # The libraries are borrowed from this environment; its editable meshsift is not, as that needs a .pth file.
    call(sys.executable, "-m", "venv", "--without-pip", target)
    call(sys.executable, "-m", "pip", "--python", target / "bin/python", "install", "--quiet", "--no-deps", wheel)
    (next(target.glob("lib/*/site-packages")) / "libraries.pth").write_text(sysconfig.get_path("purelib"))
    borrow_kernels(root, next(target.glob("lib/*/site-packages")) / "meshsift")
    assert str(target) in call(
        target / "bin/python", "-c", "import meshsift.conf as c; print(c.__file__)", cwd=tmp_path
    )
    incidents, problems = call(target / "bin/meshsift", "demo", cwd=tmp_path).split("Standing problems")
    assert "looks like route change" in incidents
    assert re.findall(r" (slow|fallen|lossy|clock|missing) +\w+\.site", problems) == ["slow", "clock"]
    assert re.findall(r"Throughput follows the (route|clock)", problems) == ["route", "clock"]
    assert {"report.html", "mlflow.db", "results.db"} <= {each.name for each in (tmp_path / "meshsift-demo").iterdir()}
    assert "Delay up 20" in call(target / "bin/meshsift", "try", *archive, cwd=tmp_path)
    call(target / "bin/meshsift", "setup", "--preset", "paper", "--set", "mlflow.enabled=false", cwd=tmp_path)
    assert (tmp_path / ".meshsift/kibana.ndjson").exists()


def test_the_command_reports_the_version_in_pyproject(root):
    version = tomllib.loads((root / "pyproject.toml").read_text())["project"]["version"]
    assert version in data.cli("--version").stdout


@pytest.fixture(scope="module")
def compose(conda):
    return conda("docker-compose=5") / "bin/docker-compose"


@pytest.fixture(scope="module")
def services(root, compose):
    files = ["-f", root / "docker-compose.yml", "-f", root / "docker-compose.gpu.yml"]
    return yaml.safe_load(call(compose, *files, "--profile", "demo", "config"))["services"]


def test_compose_is_valid_pinned_checked_and_on_loopback(services):
    built = [each["image"] for each in services.values() if "build" in each]
    assert sorted(built) == sorted({each["image"] for each in services.values() if "meshsift" in each["image"]})
    for service in services.values():
        assert service["image"] in built or service["image"].partition(":")[2][0].isdigit()
        assert all(port["host_ip"] == "127.0.0.1" for port in service.get("ports", []))
        assert ("healthcheck" in service) == ("restart" in service)
    environment = services["meshsift"]["environment"]
    settings = load_settings(mounted(services["meshsift"])[environment["MESHSIFT_CONFIG"]], environment=environment)
    assert (settings.mlflow.uri.get_secret_value(), settings.archive.url) == (
        "http://mlflow:5000",
        "http://elasticsearch:9200",
    )


def mounted(service):
    return {each["target"]: each["source"] for each in service["volumes"] if each["type"] == "bind"}


def test_compose_takes_a_settings_file_a_ca_and_the_channels_secrets(root, tmp_path, compose):
    (secrets := tmp_path / "secrets.env").write_text("MESHSIFT_NOTIFY__TEAM__URL=http://127.0.0.1:1/ho$ok\n")
    given = {"SETTINGS_FILE": "conf/ready/mesh.yaml", "CA_FILE": str(tmp_path / "ca.pem"), "SECRETS_FILE": str(secrets)}
    text = call(compose, "-f", root / "docker-compose.yml", "config", env=os.environ | given).replace("$$", "$")
    service = yaml.safe_load(text)["services"]["meshsift"]
    settings = load_settings(mounted(service)["/etc/meshsift/meshsift.yaml"], environment=service["environment"])
    assert settings.notify["team"].url.get_secret_value() == "http://127.0.0.1:1/ho$ok"
    assert (settings.health.url, settings.health.port_forwarded) == (None, True)
    assert (settings.archive.url, mounted(service)["/etc/meshsift/ca.pem"]) == (
        "http://127.0.0.1:9200",
        given["CA_FILE"],
    )


def test_every_library_that_is_imported_is_declared(root):
    declared = {
        re.match(r"[\w-]+", x)[0].lower()
        for x in tomllib.loads((root / "pyproject.toml").read_text())["project"]["dependencies"]
    }
    texts = (
        path.read_text() for name in ("conf", "jobs", "models", "pipeline") for path in (root / name).rglob("*.py")
    )
    nodes = [node for text in texts for node in ast.walk(ast.parse(text))]
    imported = {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    imported |= {node.module for node in nodes if isinstance(node, ast.ImportFrom) and not node.level}
    providers = packages_distributions() | {"distributed": ["dask"]}  # by its extra
    libraries = {name.partition(".")[0] for name in imported} - sys.stdlib_module_names
    assert [x for x in libraries if not declared & {name.lower().replace("_", "-") for name in providers[x]}] == []


def test_the_commands_of_the_services(services, site, receiver, request):
    mlflow, receiver.body = servers.MlflowServer(), b'{"success": true}'
    request.addfinalizer(mlflow.close)

    def here(name, key="command"):
        moved = {"/data": str(mlflow.folder), "0.0.0.0": "127.0.0.1", "5000": str(mlflow.port), "$$": "$"}
        words = services[name][key] if key == "command" else services[name][key]["test"][1:]
        for old, new in moved.items():
            words = [word.replace(old, new) for word in words]
        return words

    path = {"PATH": f"{TOOLS}:{os.environ['PATH']}"}
    mlflow.launch(here("mlflow"), env=os.environ | path | services["mlflow"]["environment"])
    mlflow.wait()
    call(*here("mlflow", "healthcheck"), env=os.environ | path)
    by_service_name = urllib.request.Request(
        f"{mlflow.url}/api/2.0/mlflow/experiments/get?experiment_id=0", headers={"Host": "mlflow:5000"}
    )
    assert urllib.request.urlopen(by_service_name).status == 200

    overrides = [*site.overrides, f"kibana.url={receiver.url}", "mlflow.enabled=true", f"mlflow.uri={mlflow.url}"]
    pairs = (each.split("=") for each in overrides)
    environment = os.environ | path | {"MESHSIFT_" + key.upper().replace(".", "__"): value for key, value in pairs}
    for name in ("setup", "demo-data"):
        call(*here(name), env=environment)
    assert len(site.indexed("incidents")) >= 4
