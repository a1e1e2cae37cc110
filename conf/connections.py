"""Settings for the servers that meshsift talks to."""

from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self
from urllib.parse import unquote, urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, SecretStr, model_validator

from .section import Names, Section, as_list
from .times import HOUR, SECOND, Duration


def _http_url(url: str) -> str:
    parts = urlsplit(url)
    if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0:
        raise ValueError("must be a URL that starts with http:// or https://")
    return url.rstrip("/")


def without_credentials(url: str) -> str:
    parts = urlsplit(url)
    if not parts.netloc:
        return url
    return parts._replace(netloc=parts.netloc.rpartition("@")[2], query="").geturl()


def _node_url(url: str) -> str:
    if urlsplit(url).username:
        raise ValueError("give the credentials in username and password, not in a node's URL")
    return _http_url(url)


def _proxy(proxy: SecretStr) -> SecretStr:
    if proxy.get_secret_value() != NO_PROXY:
        _http_url(proxy.get_secret_value())
    return proxy


NO_PROXY = "none"
Url = Annotated[str, AfterValidator(_http_url)]
Proxy = Annotated[SecretStr, AfterValidator(_proxy)]  # its URL can hold a password


class Cluster(Section):
    cloud_service: ClassVar[str] = "es_address"

    url: Url | None = None
    nodes: Annotated[list[Annotated[str, AfterValidator(_node_url)]], BeforeValidator(as_list)] = []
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
    def _credentials_out_of_the_url(cls, value: Any) -> Any:
        """URLs appear in messages, so they must hold no password."""
        if isinstance(value, dict) and (parts := urlsplit(str(value.get("url")))).username:
            given = {"username": unquote(parts.username), "password": unquote(parts.password or "")}
            return given | value | {"url": without_credentials(value["url"])}
        return value

    @model_validator(mode="before")
    @classmethod
    def _url_from_the_cloud_id(cls, value: Any) -> Any:
        if not isinstance(value, dict) or not value.get("cloud_id"):
            return value
        from elastic_transport.client_utils import parse_cloud_id

        if not (address := getattr(parse_cloud_id(str(value["cloud_id"])), cls.cloud_service)):
            raise ValueError("cloud_id names no such server")
        return value | {"url": "https://{}:{}".format(*address)}

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.api_key and self.username:
            raise ValueError("set either api_key or username, not both")
        if bool(self.username) != (self.password is not None):
            raise ValueError("username and password go together")
        if self.client_key and not self.client_cert:
            raise ValueError("client_key needs client_cert")
        return self

    def impatient(self, timeout: int = 5 * SECOND) -> Self:
        """For a request that a person or an alarm waits for."""
        return self.model_copy(update={"timeout": min(self.timeout, timeout), "retries": 0})


class Archive(Cluster):
    url: Url | None = "http://127.0.0.1:9200"
    profile: Literal["osg", "perfsonar5"] = "osg"
    indices: dict[str, str | None] = {}  # stream -> index pattern; null leaves the stream out
    fields: dict[str, str | None] = {}  # role -> field name


class Results(Cluster):
    index: str = Field("meshsift", pattern=r"^[a-z0-9][a-z0-9._-]{0,200}$")
    retention: Duration | None = Field(None, gt=0)
    take_over: bool = False


class Kibana(Cluster):
    cloud_service = "kibana_address"

    tenant: str = Field("global", pattern=r"^[ -~]+$")
    product: Literal["kibana", "opensearch-dashboards"] = "kibana"
    space: str | None = Field(None, pattern=r"^[a-z0-9_-]+$")


class Mlflow(Section):
    enabled: bool = True
    uri: SecretStr | None = None  # a database URI can hold a password
    ui_url: Url = "http://127.0.0.1:5000"
    experiment: str = Field("meshsift", min_length=1)
    retention: Duration | None = Field(None, gt=0)
    every: Duration | None = Field(None, gt=0)
    findings: int = Field(3, ge=0, le=50)
    timeout: Duration = Field(5 * SECOND, ge=SECOND)

    def run_url(self, experiment_id: str | None, run_id: str = "") -> str:
        """Without a run, the table of runs: the experiment's own page opens empty."""
        return f"{self.ui_url}/#/experiments/{experiment_id or 1}/runs/{run_id}".rstrip("/")

    def model_url(self, experiment_id: str | None, uri: str) -> str:
        """Of the folder that holds the model, with its window and curves."""
        run_id, _, path = uri.removeprefix("runs:/").partition("/")
        return f"{self.run_url(experiment_id, run_id)}/artifacts/{path.rpartition('/')[0]}"


class Fetch(Section):
    """How the registry, calendars and pSConfig templates are fetched."""

    every: Duration = Field(HOUR, ge=SECOND)
    timeout: Duration = Field(30 * SECOND, gt=0)
    ca_file: Path | None = None
    proxy: Proxy | None = None


class Health(Section):
    host: str = "127.0.0.1"
    port: int | None = Field(9464, ge=1, le=65535)
    url: Url | None = None  # where a browser finds the pages, if not at the host and port
    port_forwarded: bool = False  # loopback's requests arrive from another address, as in a container
    pages: bool = True
    actions: bool = False
    user_header: str = Field("X-Forwarded-User", pattern=r"^[A-Za-z0-9-]+$")

    def page_url(self, incident_id: str | None = None) -> str | None:
        host = "127.0.0.1" if self.host in ("0.0.0.0", "::") else f"[{self.host}]" if ":" in self.host else self.host
        base = self.url or (self.port and f"http://{host}:{self.port}")
        return f"{base}/" + f"incident?id={incident_id}" * bool(incident_id) if base and self.pages else None


Event = Literal["opened", "worsened", "closed", "blind", "acknowledged", "muted", "standing", "review"]


class Channel(Section):
    """Where notifications go, and which."""

    kind: Literal["webhook", "slack", "mattermost", "email", "osg", "alertmanager"]
    url: SecretStr | None = None  # a chat webhook's URL is its password
    token: SecretStr | None = None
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
    sender: str = "meshsift@localhost"
    smtp_host: str = "127.0.0.1"
    smtp_port: int = Field(25, ge=1, le=65535)
    smtp_helo: str | None = Field(None, pattern=r"^[!-~]+$")
    smtp_tls: Literal["none", "starttls", "tls"] = "none"
    username: str | None = None
    password: SecretStr | None = None

    @model_validator(mode="after")
    def _has_a_destination(self) -> Self:
        if self.kind == "alertmanager" and self.daily_digest != "none":
            raise ValueError("Alertmanager groups alerts itself: route on the label lone_link there")
        if self.kind == "alertmanager" and {"standing", "review"}.intersection(self.events):
            raise ValueError("standing problems and reviews page nobody, so they do not go to Alertmanager")
        if self.kind == "email":
            if not self.to or any("@" not in address or "\n" in address for address in [*self.to, self.sender]):
                raise ValueError("an email channel needs mail addresses in 'to' and 'sender'")
        elif self.url is None:
            raise ValueError(f"a {self.kind} channel needs a 'url'")
        else:
            _http_url(self.url.get_secret_value())
        return self
