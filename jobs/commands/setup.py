"""`meshsift setup` installs the indices, templates, MLflow experiment and dashboards. It is safe to repeat."""

from contextlib import closing

import urllib3

from ...conf import ServiceError, Settings
from ...conf.dashboards.build import KIBANA, saved_objects
from ...conf.dashboards.grafana import PROVISIONING, grafana_files
from ...conf.dashboards.panels import Installation
from ...pipeline.clients.search import Client
from ...pipeline.measurements.mesh import METRICS
from ...pipeline.sinks.index.index import ResultsIndex
from ...pipeline.sinks.index.layout import add_fields, create_if_missing, install_template
from ...pipeline.sinks.notify.transport import register_osg_topics
from ...pipeline.sinks.tracking.tracker import Tracker
from ...pipeline.sources.archive.profiles import FieldRole, Profile, is_perfsonar5, profile_for
from ...pipeline.store.kinds import STANDING_KINDS, TICK_KINDS, RecordKind
from ...pipeline.store.store import Store

_FIRST_EXPERIMENT_ID = "1"  # MLflow gives this id to the first experiment. Links use it while the true one is unknown.
_LONGEST_QUOTED_ERROR = 400


def run_setup(settings: Settings) -> None:
    """Set up each part that the settings name, and print a line for each."""
    if is_perfsonar5(settings.archive):  # This comes first, since the later steps need the writer's role from it.
        _write_grafana_files(settings, installation_for(settings, _FIRST_EXPERIMENT_ID))
    with closing(Store(settings.state_dir)) as store:
        print(f"Embedded store: {settings.state_dir}")
        if settings.results.url:
            _install_indices(ResultsIndex(settings.results), store)
    experiment_id = _create_experiment(settings) if settings.mlflow.enabled else _FIRST_EXPERIMENT_ID
    _register_alarm_topics(settings)
    _install_dashboards(settings, installation_for(settings, experiment_id))


def installation_for(settings: Settings, experiment_id: str) -> Installation:
    """Return the indices, fields and addresses that dashboards need to find this installation's data.

    A profile may know several fields for one role. A dashboard can use only one, and gets the first.
    """
    profile = profile_for(settings.archive)
    # In perfSONAR 5's schema, hosts are text fields. Only their `.keyword` twins can be filtered and grouped by.
    host_suffix = ".keyword" if is_perfsonar5(settings.archive) else ""
    ip_version_fields = profile.fields[FieldRole.IP_VERSION]
    return Installation(
        results_index=settings.results.index,
        src=profile.fields[FieldRole.SRC][0].removesuffix(".keyword") + host_suffix,
        dest=profile.fields[FieldRole.DEST][0].removesuffix(".keyword") + host_suffix,
        time=profile.fields[FieldRole.TIMESTAMP][0],
        measurements=_index_and_field_by_metric(profile),
        run_url=settings.mlflow.run_url(experiment_id, "{{value}}"),  # A dashboard puts the run's id there.
        ip_version=ip_version_fields[0] if ip_version_fields else None,
    )


def _index_and_field_by_metric(profile: Profile) -> dict[str, tuple[str, str]]:
    """Return for each metric the first index of the archive that holds it, and its field there."""
    locations: dict[str, tuple[str, str]] = {}
    for stream in profile.streams.values():
        if not stream.index:
            continue
        for metric in METRICS:
            if metric in stream.values and profile.fields[metric]:
                locations.setdefault(metric, (stream.index, profile.fields[metric][0]))
    return locations


def _write_grafana_files(settings: Settings, installation: Installation) -> None:
    """Write Grafana's dashboards and OpenSearch's roles under `state_dir`, for an administrator to install."""
    if not settings.results.url:
        print("Grafana: set results.url, since it reads the results from OpenSearch")
        return
    folder = settings.state_dir / "grafana"
    for name, text in grafana_files(installation, settings.results).items():
        path = folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    print(f"Grafana: the roles are in {folder}; copy its provisioning folder over {PROVISIONING}")


def _install_indices(index: ResultsIndex, store: Store) -> None:
    """Create each results index that is missing, and bring its template and fields up to date."""
    for kind in (*TICK_KINDS, *STANDING_KINDS, RecordKind.STUDIES):
        was_created = create_if_missing(index, kind)
        if was_created and kind in TICK_KINDS:
            store.tables[kind].unsent.mark_all()  # A new index is owed every stored record.
        install_template(index, kind)
        add_fields(index, kind, store)
        print(f"Index and template {index.name(kind)}: {'created' if was_created else 'up to date'}")


def _create_experiment(settings: Settings) -> str:
    """Create the MLflow experiment unless it exists, and return its id."""
    tracker = Tracker(settings)
    experiment_id = tracker.connect()
    print(f"MLflow experiment {settings.mlflow.experiment}: in {tracker.address}")
    return experiment_id


def _register_alarm_topics(settings: Settings) -> None:
    """Register meshsift's kinds of alarm with each OSG alarm service that is a channel."""
    for name, channel in settings.notify.items():
        if channel.kind == "osg":
            register_osg_topics(channel)
            print(f"Alarm topics of notify.{name}: registered")


def _install_dashboards(settings: Settings, installation: Installation) -> None:
    """Import the dashboards into Kibana or OpenSearch Dashboards. Without its address, write them to a file."""
    ndjson = saved_objects(settings.kibana.product, installation)
    if settings.kibana.url:
        _import_saved_objects(settings, ndjson)
        print(f"Dashboards: imported into {settings.kibana.url}")
        return
    path = settings.state_dir / f"{settings.kibana.product}.ndjson"
    path.write_text(ndjson)
    print(f"Dashboards: set kibana.url to have them imported, or import {path} by hand")


def _import_saved_objects(settings: Settings, ndjson: str) -> None:
    """Upload saved objects over any that have the same ids, and raise if some are refused."""
    kibana = settings.kibana
    body, content_type = urllib3.encode_multipart_formdata({"file": ("meshsift.ndjson", ndjson, "application/ndjson")})
    headers = {"Content-Type": content_type}
    if kibana.product == KIBANA:
        headers["kbn-xsrf"] = "true"
    else:
        headers["osd-xsrf"] = "true"
        headers["securitytenant"] = kibana.tenant  # Without it, they would go into the account's private tenant.

    path = "/api/saved_objects/_import"
    if kibana.space:
        path = f"/s/{kibana.space}{path}"
    reply = Client(kibana, "kibana").request("POST", path, body, headers=headers, overwrite="true")
    if not reply.get("success"):  # A failed import still answers with the status 200.
        errors = str(reply.get("errors"))[:_LONGEST_QUOTED_ERROR]
        raise ServiceError(f"{kibana.url} refused some saved objects: {errors}")
