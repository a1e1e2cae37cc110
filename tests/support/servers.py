"""Real Elasticsearch, OpenSearch and MLflow servers on loopback, for tests and benchmarks."""

import base64
import itertools
import os
import shutil
import signal
import socket
import ssl
import subprocess
import sys
import tempfile
import time
import urllib.request
from contextlib import suppress
from pathlib import Path

CACHE = Path(__file__).parents[2] / ".cache" / "servers"
ARTIFACTS = {
    "elasticsearch": "org.elasticsearch.distribution.integ-test-zip:elasticsearch:8.19.4:zip",
    "opensearch": "org.opensearch.distribution.integ-test-zip:opensearch:2.19.6:zip",
}
PASSWORD = "s3cret-päss-for-tests"
NGINX = shutil.which("nginx") or shutil.which("/usr/sbin/nginx")

# Linux gives out ports from 32768 up, so it cannot give one of these to another socket before its server binds it.
_FIRST_PORT = 12_000
_PORTS_PER_BLOCK = 1000
_BLOCKS = 20
_port_counter = itertools.count(os.getpid())  # Two runs on one machine then start at different ports.


def _own_block():
    """Return the number of this process's block of ports. Each of pytest's workers has its own."""
    worker = os.environ.get("PYTEST_XDIST_WORKER")
    if not worker:
        return 0
    return (int(worker.removeprefix("gw")) + 1) % _BLOCKS


def free_port():
    """Return a port that nothing listens on, and that no other test of this run is given meanwhile."""
    first_of_block = _FIRST_PORT + _own_block() * _PORTS_PER_BLOCK
    for count in itertools.islice(_port_counter, _PORTS_PER_BLOCK):
        port = first_of_block + count % _PORTS_PER_BLOCK
        with socket.socket() as probe, suppress(OSError):
            probe.bind(("127.0.0.1", port))
            return port
    raise OSError(f"all {_PORTS_PER_BLOCK} ports from {first_of_block} on are taken")


def missing_tools():
    return [tool for tool in ("java", "mvn", "unzip") if not shutil.which(tool)]


def fetch(product):
    archive = CACHE / f"{product}-{ARTIFACTS[product].split(':')[2]}.zip"
    if not archive.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        copy = ["mvn", "-q", "-B", "dependency:copy", f"-Dartifact={ARTIFACTS[product]}", f"-DoutputDirectory={CACHE}"]
        subprocess.run(copy, check=True, cwd=CACHE, stdin=subprocess.DEVNULL)
    return archive


def from_conda(package):
    """Its folder. A server runs as nobody, who may not reach the checkout."""
    folder = Path(tempfile.gettempdir(), f"meshsift-{package.replace('=', '-')}")
    if not (folder / "installed").exists():
        command = [
            "micromamba",
            "create",
            "-q",
            "-y",
            "-p",
            folder,
            "--override-channels",
            "-c",
            "conda-forge",
            package,
        ]
        subprocess.run(command, check=True, stdin=subprocess.DEVNULL, capture_output=True)
        (folder / "installed").touch()
    return folder


def when_up(url, seconds=240):
    """For a node that another process has started."""
    deadline = time.monotonic() + seconds
    while True:
        try:
            urllib.request.urlopen(url + Node.ready_path, timeout=10).close()
            return url
        except OSError:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.3)


class Server:
    """A process group that is up once `ready_path` answers."""

    ready_path = "/"
    context = None

    def __init__(self):
        self.folder = Path(tempfile.mkdtemp(prefix="meshsift-test-"))
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.process = None

    def launch(self, command, **options):
        with (self.folder / "output.log").open("ab") as log:
            self.process = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
                cwd=self.folder,
                **options,
            )

    def wait(self, seconds=240):
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline and self.process.poll() is None:
            try:
                urllib.request.urlopen(self.ready_request(), timeout=10, context=self.context).close()
                return self
            except OSError:
                time.sleep(0.3)
        log = (self.folder / "output.log").read_text()[-3000:]
        self.close()
        raise RuntimeError(f"the server did not start:\n{log}")

    def ready_request(self):
        return urllib.request.Request(self.url + self.ready_path)

    def kill(self):
        if self.process and self.process.poll() is None:
            os.killpg(self.process.pid, signal.SIGKILL)
            self.process.wait()

    def close(self):
        self.kill()
        shutil.rmtree(self.folder, ignore_errors=True)


class Node(Server):
    """One Elasticsearch or OpenSearch node. With `roles` (the text of roles.yml) it has TLS and a user per role."""

    ready_path = "/_cluster/health?wait_for_status=yellow&timeout=5s"

    def __init__(self, product, roles=None, users=(), heap="768m", tuned_for_start=True):
        super().__init__()
        self.product, self.secure = product, roles is not None
        subprocess.run(["unzip", "-q", fetch(product), "-d", self.folder], check=True)
        self.home = next(self.folder.iterdir())
        prefix = "ES" if product == "elasticsearch" else "OPENSEARCH"
        self.environment = os.environ | {
            f"{prefix}_JAVA_HOME": str(Path(shutil.which("java")).resolve().parents[1]),
            f"{prefix}_JAVA_OPTS": f"-Xms{heap} -Xmx{heap}" + " -XX:TieredStopAtLevel=1" * tuned_for_start,
        }
        self.options = {
            "discovery.type": "single-node",
            "network.host": "127.0.0.1",
            "http.port": self.port,
            "transport.port": free_port(),
            "action.destructive_requires_name": "false",
            "cluster.routing.allocation.disk.threshold_enabled": "false",
        }
        if product == "elasticsearch":
            self.options["xpack.security.enabled"] = str(self.secure).lower()
        if self.secure:
            self._secure(roles, users)
        if os.geteuid() == 0:  # neither product runs as root
            subprocess.run(["chown", "-R", "nobody", self.folder], check=True)

    def joining(self, master):
        """Make it a data node of the master's cluster. Neither may have started."""
        for node in (self, master):
            node.options.pop("discovery.type")
            node.options["discovery.seed_hosts"] = f"127.0.0.1:{master.options['transport.port']}"
            node.options["node.name"] = f"node{node.port}"
        master.options["cluster.initial_master_nodes"] = master.options["node.name"]
        self.options["node.roles"] = "data"
        return self

    def _secure(self, roles, users):
        config = self.home / "config"
        for name in ("node", "client"):
            subprocess.run(
                [
                    "openssl",
                    "req",
                    "-x509",
                    "-newkey",
                    "rsa:2048",
                    "-nodes",
                    "-days",
                    "2",
                    "-subj",
                    f"/CN={name}",
                    "-addext",
                    "subjectAltName=IP:127.0.0.1",
                    "-keyout",
                    config / f"{name}.key",
                    "-out",
                    config / f"{name}.crt",
                ],
                check=True,
                capture_output=True,
            )
        self.ca_file, self.client_cert, self.client_key = (config / n for n in ("node.crt", "client.crt", "client.key"))
        self.context = ssl.create_default_context(cafile=self.ca_file)
        self.context.load_cert_chain(self.client_cert, self.client_key)
        self.url = self.url.replace("http:", "https:")
        (config / "roles.yml").write_text(roles)
        add = [self.home / "bin/elasticsearch-users", "useradd", "admin", "-p", PASSWORD, "-r", "superuser"]
        subprocess.run(add, check=True, env=self.environment | {"LC_ALL": "C.UTF-8"}, capture_output=True)
        hashed = (config / "users").read_text().strip().split(":")[1]
        (config / "users").write_text("".join(f"{name}:{hashed}\n" for name in ("admin", *users)))
        (config / "users_roles").write_text("superuser:admin\n" + "".join(f"{name}:{name}\n" for name in users))
        tls = {
            "enabled": "true",
            "key": "node.key",
            "certificate": "node.crt",
            "client_authentication": "required",
            "certificate_authorities": "client.crt",
        }
        self.options |= {f"xpack.security.http.ssl.{key}": value for key, value in tls.items()}

    def ready_request(self):
        request = super().ready_request()
        if self.secure:
            request.add_header("Authorization", "Basic " + base64.b64encode(f"admin:{PASSWORD}".encode()).decode())
        return request

    def start(self):
        command = [self.home / "bin" / self.product, *(f"-E{key}={value}" for key, value in self.options.items())]
        self.launch(command, env=self.environment, user="nobody" if os.geteuid() == 0 else None)
        return self


class OpenSearch3(Server):
    ready_path = Node.ready_path

    def start(self, installed):
        home = installed / "libexec/opensearch"
        (home / "plugins").mkdir(exist_ok=True)
        shutil.copytree(home / "config", self.folder / "config")
        (self.folder / "config/jvm.options").write_text("-Xms512m\n-Xmx512m\n-XX:TieredStopAtLevel=1\n")
        agent = [
            line
            for line in (home / "config/jvm.options").read_text().splitlines()
            if "agent" in line or "opens" in line
        ]
        (self.folder / "config/jvm.options.d").mkdir(exist_ok=True)
        (self.folder / "config/jvm.options.d/agent.options").write_text("\n".join(agent))
        if os.geteuid() == 0:
            subprocess.run(["chown", "-R", "nobody", self.folder], check=True)
        options = {
            "discovery.type": "single-node",
            "network.host": "127.0.0.1",
            "http.port": self.port,
            "transport.port": free_port(),
            "cluster.routing.allocation.disk.threshold_enabled": "false",
            "path.data": self.folder / "data",
            "path.logs": self.folder / "logs",
        }
        places = {"JAVA_HOME": installed / "lib/jvm", "PATH_CONF": self.folder / "config", "TMPDIR": self.folder}
        self.launch(
            [home / "bin/opensearch", *(f"-E{key}={value}" for key, value in options.items())],
            env=os.environ | {f"OPENSEARCH_{name}": str(place) for name, place in places.items()},
            user="nobody" if os.geteuid() == 0 else None,
        )
        return self


class MlflowServer(Server):
    ready_path = "/health"

    def start(self):
        environment = os.environ | {"MLFLOW_DISABLE_TELEMETRY": "true", "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
        self.launch(
            [
                sys.executable,
                "-m",
                "mlflow",
                "server",
                "--host",
                "127.0.0.1",
                "--port",
                str(self.port),
                "--workers",
                "1",
                "--backend-store-uri",
                f"sqlite:///{self.folder}/mlflow.db",
                "--artifacts-destination",
                str(self.folder / "artifacts"),
            ],
            env=environment,
        )
        return self


class Alertmanager(Server):
    ready_path = "/-/ready"

    def start(self):
        (self.folder / "config.yml").write_text("route: {receiver: nobody}\nreceivers: [{name: nobody}]\n")
        files = ["--config.file=config.yml", "--storage.path=data"]
        self.launch(
            [
                "prometheus-alertmanager",
                *files,
                f"--web.listen-address=127.0.0.1:{self.port}",
                "--cluster.listen-address=",
            ]
        )
        return self


class Nginx(Server):
    """The manual's proxy configuration in front of `target`, with a login for each user."""

    ready_path = "/ready"

    def start(self, location, target, users, password):
        hashed = subprocess.run(["openssl", "passwd", "-apr1", password], capture_output=True, text=True, check=True)
        (self.folder / "users").write_text("".join(f"{user}:{hashed.stdout}" for user in users))
        self.folder.chmod(0o755)  # its workers drop root
        location = location.replace("/etc/nginx/meshsift.users", f"{self.folder}/users")
        temporary = (f"{x}_temp_path {self.folder}/{x};" for x in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
        (self.folder / "nginx.conf").write_text(
            f"daemon off; pid {self.folder}/pid; error_log stderr; events {{}} http {{ access_log off;"
            f" {' '.join(temporary)} server {{ listen 127.0.0.1:{self.port}; location /ready {{ return 200; }}"
            f" {location.replace('http://127.0.0.1:9464/', target)} }} }}"
        )
        self.launch([NGINX, "-e", "stderr", "-c", str(self.folder / "nginx.conf")])
        return self
