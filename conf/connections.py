"""Defines the settings for the servers that meshsift talks to."""

import re
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self
from urllib.parse import unquote, urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, SecretStr, model_validator

from .section import Names, Section, as_list
from .times import HOUR, SECOND, Duration

NO_PROXY = "none"  # As a `proxy`, this turns off even the proxy that the environment names.
_TOKEN = re.compile(r"[!-~]{16,}")
_HEADER_NAME = re.compile(r"[A-Za-z0-9_-]+")
_HEADER_VALUE = re.compile(r"[ -~]*")
_ALL_INTERFACES = ("0.0.0.0", "::")


def _check_http_url(url: str) -> str:
    """Return the URL without a trailing slash, and refuse one that is not a usable HTTP or HTTPS address."""
    parts = urlsplit(url)
    names_a_web_host = parts.scheme in ("http", "https") and parts.hostname
    if not names_a_web_host or parts.port == 0:
        raise ValueError("must be a URL that starts with http:// or https://")
    return url.rstrip("/")


def _check_node_url(url: str) -> str:
    if urlsplit(url).username:
        raise ValueError("give the credentials in username and password, not in a node's URL")
    return _check_http_url(url)


def _check_proxy(proxy: SecretStr) -> SecretStr:
    if proxy.get_secret_value() != NO_PROXY:
        _check_http_url(proxy.get_secret_value())
    return proxy


def without_credentials(url: str) -> str:
    """Return the URL without its user, password and query, so that it can be shown. A file's path is unchanged."""
    parts = urlsplit(url)
    if not parts.netloc:
        return url
    _, _, host_and_port = parts.netloc.rpartition("@")
    return parts._replace(netloc=host_and_port, query="").geturl()


def host_in_url(host: str) -> str:
    """Return the host as a URL spells it, which puts an IPv6 address in brackets."""
    return f"[{host}]" if ":" in host else host


def _is_mail_address(text: str) -> bool:
    return "@" in text and "\n" not in text


Url = Annotated[str, AfterValidator(_check_http_url)]
NodeUrl = Annotated[str, AfterValidator(_check_node_url)]
Proxy = Annotated[SecretStr, AfterValidator(_check_proxy)]  # A proxy's URL can hold a password.
DashboardProduct = Literal["kibana", "opensearch-dashboards"]


class Cluster(Section):
    """Says how to reach and log in to Elasticsearch, OpenSearch or their dashboards."""

    cloud_service: ClassVar[str] = "es_address"  # Of the addresses in an Elastic Cloud ID, this one is used.

    url: Url | None = None
    nodes: Annotated[list[NodeUrl], BeforeValidator(as_list)] = []
    cloud_id: str | None = None
    proxy: Proxy | None = None
    compress: bool = False
    username: str | None = None
    password: SecretStr | None = None
    api_key: SecretStr | None = None
    ca_file: Path | None = None
    client_cert: Path | None = None
    client_key: Path | None = None
    verify_tls: bool = True
    timeout: Duration = Field(60 * SECOND, gt=0)
    retries: int = Field(3, ge=0, le=10)

    @model_validator(mode="before")
    @classmethod
    def _move_credentials_out_of_url(cls, value: Any) -> Any:
        """Move a user and password from the URL to their own keys, unless those are set. Messages show the URL."""
        if not isinstance(value, dict):
            return value
        parts = urlsplit(str(value.get("url")))
        if not parts.username:
            return value
        credentials = {"username": unquote(parts.username), "password": unquote(parts.password or "")}
        return credentials | value | {"url": without_credentials(value["url"])}

    @model_validator(mode="before")
    @classmethod
    def _take_url_from_cloud_id(cls, value: Any) -> Any:
        """Replace the URL with the address that `cloud_id` encodes, if there is one."""
        if not isinstance(value, dict) or not value.get("cloud_id"):
            return value
        from elastic_transport.client_utils import parse_cloud_id

        addresses = parse_cloud_id(str(value["cloud_id"]))
        address = getattr(addresses, cls.cloud_service)
        if not address:
            raise ValueError("cloud_id names no such server")
        host, port = address
        return value | {"url": f"https://{host}:{port}"}

    @model_validator(mode="after")
    def _check_credentials(self) -> Self:
        if self.api_key and self.username:
            raise ValueError("set either api_key or username, not both")
        if bool(self.username) != (self.password is not None):
            raise ValueError("username and password go together")
        if self.client_key and not self.client_cert:
            raise ValueError("client_key needs client_cert")
        return self

    def impatient(self, timeout: int = 5 * SECOND) -> Self:
        """Return a copy with a short timeout and no retries, for a request that a person or an alarm waits for."""
        return self.model_copy(update={"timeout": min(self.timeout, timeout), "retries": 0})


class Archive(Cluster):
    """Describes the cluster that measurements are read from."""

    url: Url | None = "http://127.0.0.1:9200"
    profile: Literal["osg", "perfsonar5"] = "osg"
    indices: dict[str, str | None] = {}  # stream -> index pattern; null leaves the stream out
    fields: dict[str, str | None] = {}  # role -> field name


class Results(Cluster):
    """Describes the cluster and the indices that results are written to."""

    index: str = Field("meshsift", pattern=r"^[a-z0-9][a-z0-9._-]{0,200}$")
    retention: Duration | None = Field(None, gt=0)
    take_over: bool = False


class Kibana(Cluster):
    """Describes the Kibana or OpenSearch Dashboards that the dashboards are imported into."""

    cloud_service = "kibana_address"

    tenant: str = Field("global", pattern=r"^[ -~]+$")
    product: DashboardProduct = "kibana"
    space: str | None = Field(None, pattern=r"^[a-z0-9_-]+$")


class Mlflow(Section):
    """Says where and how often runs are logged to MLflow."""

    enabled: bool = True
    uri: SecretStr | None = None  # a database URI can hold a password
    ui_url: Url = "http://127.0.0.1:5000"
    experiment: str = Field("meshsift", min_length=1)
    retention: Duration | None = Field(None, gt=0)
    every: Duration | None = Field(None, gt=0)
    findings: int = Field(3, ge=0, le=50)
    timeout: Duration = Field(5 * SECOND, ge=SECOND)

    def run_url(self, experiment_id: str | None, run_id: str = "") -> str:
        """Return the URL of a run's page, or else of the table of runs, since the experiment's own page opens empty."""
        return f"{self.ui_url}/#/experiments/{experiment_id or 1}/runs/{run_id}".rstrip("/")

    def model_url(self, experiment_id: str | None, uri: str) -> str:
        """Return the URL of the folder that holds a model with its window and curves. `uri` is `runs:/RUN/PATH`."""
        run_id, _, model_path = uri.removeprefix("runs:/").partition("/")
        folder, _, _ = model_path.rpartition("/")
        return f"{self.run_url(experiment_id, run_id)}/artifacts/{folder}"


class Fetch(Section):
    """Says how the registry, calendars and pSConfig templates are fetched."""

    every: Duration = Field(HOUR, ge=SECOND)
    timeout: Duration = Field(30 * SECOND, gt=0)
    ca_file: Path | None = None
    proxy: Proxy | None = None


class Health(Section):
    """Sets up the service's own web server, which serves its health and the pages."""

    host: str = "127.0.0.1"
    port: int | None = Field(9464, ge=1, le=65535)
    url: Url | None = None  # where a browser finds the pages, if not at the host and port
    port_forwarded: bool = False  # loopback's requests arrive from another address, as in a container
    pages: bool = True
    actions: bool = False
    user_header: str = Field("X-Forwarded-User", pattern=r"^[A-Za-z0-9-]+$")

    def page_url(self, incident_id: str | None = None) -> str | None:
        """Return the URL of an incident's page, or else of the front page. It is None if no pages are served."""
        base_url = self._base_url()
        if not base_url or not self.pages:
            return None
        if incident_id:
            return f"{base_url}/incident?id={incident_id}"
        return f"{base_url}/"

    def _base_url(self) -> str | None:
        if self.url:
            return self.url
        if not self.port:
            return None
        host = "127.0.0.1" if self.host in _ALL_INTERFACES else self.host
        return f"http://{host_in_url(host)}:{self.port}"


Role = Literal["viewer", "site", "operator"]


def _check_token(token: SecretStr) -> SecretStr:
    if not _TOKEN.fullmatch(token.get_secret_value()):
        raise ValueError("a token needs 16 or more ASCII characters and no spaces; try `openssl rand -hex 24`")
    return token


class User(Section):
    """Says what a user of the pages or the API may do. The name is the one that the proxy gives, or a script's."""

    role: Role | None = None
    sites: Names = []
    token: Annotated[SecretStr, AfterValidator(_check_token)] | None = None

    @model_validator(mode="after")
    def _check_sites_suit_the_role(self) -> Self:
        if bool(self.sites) != (self.role == "site"):
            raise ValueError("the role `site` and the key `sites` go together")
        return self


def _check_headers(headers: dict[str, SecretStr]) -> dict[str, SecretStr]:
    """Refuse what HTTP cannot carry. An underscore in a name stands for a dash, which a variable's name cannot have."""
    for name, value in headers.items():
        if not _HEADER_NAME.fullmatch(name) or not _HEADER_VALUE.fullmatch(value.get_secret_value()):
            raise ValueError("a header's name has letters, digits and dashes, and its value one line of ASCII")
    return {name.replace("_", "-"): value for name, value in headers.items()}


Event = Literal["opened", "worsened", "closed", "blind", "acknowledged", "muted", "standing", "review"]


class Channel(Section):
    """A channel says where notifications go, and which ones go there."""

    kind: Literal["webhook", "slack", "mattermost", "email", "osg", "alertmanager"]
    url: SecretStr | None = None  # a chat webhook's URL is its password
    token: SecretStr | None = None
    headers: Annotated[dict[str, SecretStr], AfterValidator(_check_headers)] = {}
    ca_file: Path | None = None
    proxy: Proxy | None = None
    sites: Names = []
    own_sites: Names = []
    min_severity: int = Field(0, ge=0, le=100)
    events: Annotated[list[Event], BeforeValidator(as_list)] = ["opened", "worsened", "closed", "blind"]
    daily_digest: Literal["none", "lone_links", "all"] = "none"
    digest_hour: int = Field(8, ge=0, le=23)
    digest_above: int = Field(5, ge=0)
    timeout: Duration = Field(10 * SECOND, gt=0)
    to: Names = []
    sender: str | None = None  # by default, meshsift at the name that this machine greets the relay with
    smtp_host: str = "127.0.0.1"
    smtp_port: int = Field(25, ge=1, le=65535)
    smtp_helo: str | None = Field(None, pattern=r"^[!-~]+$")
    smtp_tls: Literal["none", "starttls", "tls"] = "none"
    username: str | None = None
    password: SecretStr | None = None

    @model_validator(mode="after")
    def _check_suits_alertmanager(self) -> Self:
        if self.kind != "alertmanager":
            return self
        if self.daily_digest != "none":
            raise ValueError("Alertmanager groups alerts itself: route on the label lone_link there")
        if "standing" in self.events or "review" in self.events:
            raise ValueError("standing problems and reviews page nobody, so they do not go to Alertmanager")
        return self

    @model_validator(mode="after")
    def _check_has_a_destination(self) -> Self:
        if self.kind == "email":
            addresses = self.to if self.sender is None else [*self.to, self.sender]
            if not self.to or not all(map(_is_mail_address, addresses)):
                raise ValueError("an email channel needs mail addresses in 'to' and 'sender'")
            return self
        if self.url is None:
            raise ValueError(f"a {self.kind} channel needs a 'url'")
        _check_http_url(self.url.get_secret_value())
        return self
