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
    """The server's address."""

    nodes: Annotated[list[NodeUrl], BeforeValidator(as_list)] = []
    """More URLs of the same cluster. Requests take turns, and pass over a node that fails."""

    cloud_id: str | None = None
    """An Elastic Cloud ID, which replaces `url`."""

    proxy: Proxy | None = None
    """A proxy's URL, which may hold a password, or `none`. Without it, `HTTPS_PROXY` and its like apply."""

    compress: bool = False
    """Use gzip for requests and replies."""

    username: str | None = None
    """The user to log in as."""

    password: SecretStr | None = None
    """That user's password."""

    api_key: SecretStr | None = None
    """An API key in its base64 form, in place of a user and a password."""

    ca_file: Path | None = None
    """The certificates to trust, as a PEM file."""

    client_cert: Path | None = None
    """A client certificate, as a PEM file."""

    client_key: Path | None = None
    """The client certificate's key, if that is a file of its own."""

    verify_tls: bool = True
    """Check the server's certificate."""

    timeout: Duration = Field(60 * SECOND, gt=0)
    """How long one request may take."""

    retries: int = Field(3, ge=0, le=10)
    """How many times a failed request is tried again."""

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
    """The archive's address. A perfSONAR 5 toolkit has it at `https://HOST/opensearch`."""

    profile: Literal["osg", "perfsonar5"] = "osg"
    """The archive's schema: that of OSG's central archive, or of perfSONAR 5."""

    indices: dict[str, str | None] = {}
    """Another index pattern for a stream, such as `{delay: my_owd}`. With `null`, the stream is left out."""

    fields: dict[str, str | None] = {}
    """Another field for a role, such as `{src_site: site}`. With `null`, the role is not read."""


class Results(Cluster):
    """Describes the cluster and the indices that results are written to."""

    index: str = Field("meshsift", pattern=r"^[a-z0-9][a-z0-9._-]{0,200}$")
    """The name of the index of intervals, and the start of the other indices' names."""

    retention: Duration | None = Field(None, gt=0)
    """Closed records of this age are deleted, in `state_dir` and in the indices. Without it they are kept."""

    take_over: bool = False
    """Write to an index that another meshsift has written."""


class Kibana(Cluster):
    """Describes the Kibana or OpenSearch Dashboards that the dashboards are imported into."""

    cloud_service = "kibana_address"

    tenant: str = Field("global", pattern=r"^[ -~]+$")
    """The tenant, for OpenSearch Dashboards with the security plugin."""

    product: DashboardProduct = "kibana"
    """Which of the two products the server is."""

    space: str | None = Field(None, pattern=r"^[a-z0-9_-]+$")
    """The Kibana space, if it is not the default one."""


class Mlflow(Section):
    """Says where and how often runs are logged to MLflow."""

    enabled: bool = True
    """Log runs to MLflow."""

    uri: SecretStr | None = None
    """The tracking server or database, which may hold a password. Without it, SQLite in `state_dir` is used."""

    ui_url: Url = "http://127.0.0.1:5000"
    """Where a browser finds MLflow, for links to runs."""

    experiment: str = Field("meshsift", min_length=1)
    """The experiment's name."""

    retention: Duration | None = Field(None, gt=0)
    """Runs of this age are deleted. Without it they are kept."""

    every: Duration | None = Field(None, gt=0)
    """The ticks within such a period share one run. Without it, each tick has its own."""

    findings: int = Field(3, ge=0, le=50)
    """How many of a tick's findings get plots, data and models."""

    timeout: Duration = Field(5 * SECOND, ge=SECOND)
    """How long one request may take."""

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
    """How often each document is read again. That happens at a tick."""

    timeout: Duration = Field(30 * SECOND, gt=0)
    """How long reading one may take."""

    ca_file: Path | None = None
    """The certificates to trust, as for a server with a grid certificate."""

    proxy: Proxy | None = None
    """A proxy's URL, or `none`. Without it, `HTTPS_PROXY` and its like apply."""


class Health(Section):
    """Sets up the service's own web server, which serves its health and the pages."""

    host: str = "127.0.0.1"
    """The address to listen on."""

    port: int | None = Field(9464, ge=1, le=65535)
    """The port to listen on. With `null`, there is no server."""

    url: Url | None = None
    """Where a browser finds the pages, if that is not at the host and port, as behind a proxy."""

    port_forwarded: bool = False
    """Loopback's requests arrive from another address, as in a container. Publish the port on loopback only."""

    pages: bool = True
    """Serve the pages."""

    actions: bool = False
    """Allow marks on the pages, by the user that `user_header` names."""

    user_header: str = Field("X-Forwarded-User", pattern=r"^[A-Za-z0-9-]+$")
    """The header in which the proxy gives the user's name."""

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
    """A viewer only reads, `site` marks what concerns its `sites`, and an operator may do anything."""

    sites: Names = []
    """The sites of a user whose role is `site`."""

    token: Annotated[SecretStr, AfterValidator(_check_token)] | None = None
    """A secret of 16 or more characters, with which a script marks under this name."""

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
    """What receives the messages."""

    url: SecretStr | None = None
    """The receiver's address, for every kind but `email`. It is kept secret, since a chat webhook's URL is its
    password."""

    token: SecretStr | None = None
    """A secret that is sent as a bearer token."""

    headers: Annotated[dict[str, SecretStr], AfterValidator(_check_headers)] = {}
    """More HTTP headers, whose values are kept secret. An underscore in a name stands for a dash."""

    ca_file: Path | None = None
    """The certificates to trust, as a PEM file."""

    proxy: Proxy | None = None
    """A proxy's URL, or `none`. Without it, `HTTPS_PROXY` and its like apply."""

    sites: Names = []
    """Only incidents that touch one of these sites, if only as a far end."""

    own_sites: Names = []
    """Only incidents that blame one of these sites or hosts, or a hop that it owns, and their lone links."""

    min_severity: int = Field(0, ge=0, le=100)
    """Only incidents of at least this severity."""

    events: Annotated[list[Event], BeforeValidator(as_list)] = ["opened", "worsened", "closed", "blind"]
    """What the channel hears of."""

    daily_digest: Literal["none", "lone_links", "all"] = "none"
    """Which messages wait for one digest a day."""

    digest_hour: int = Field(8, ge=0, le=23)
    """The hour of that digest, in UTC."""

    digest_above: int = Field(5, ge=0)
    """If a tick has more lone links of a severity under 50 than this, they are sent as one digest."""

    timeout: Duration = Field(10 * SECOND, gt=0)
    """How long sending one message may take."""

    to: Names = []
    """The addresses that mail goes to."""

    sender: str | None = None
    """The address that mail comes from. By default it is `meshsift@` and `smtp_helo`, or else this machine's full name,
    or else the first recipient's domain."""

    smtp_host: str = "127.0.0.1"
    """The mail relay."""

    smtp_port: int = Field(25, ge=1, le=65535)
    """The relay's port."""

    smtp_helo: str | None = Field(None, pattern=r"^[!-~]+$")
    """The name to greet the relay with. By default it is this machine's."""

    smtp_tls: Literal["none", "starttls", "tls"] = "none"
    """How the connection to the relay is encrypted."""

    username: str | None = None
    """The user for the relay, or for HTTP basic authentication."""

    password: SecretStr | None = None
    """That user's password."""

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
