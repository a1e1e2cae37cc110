"""`meshsift setup`."""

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
from ...pipeline.sources.archive.profiles import profile_for
from ...pipeline.store.kinds import STANDING_KINDS, TICK_KINDS
from ...pipeline.store.store import Store


def places_for(settings: Settings, experiment_id: str) -> Installation:
    profile = profile_for(settings.archive)
    measurements: dict[str, tuple[str, str]] = {}
    for stream in profile.streams.values():
        for metric in METRICS:
            if stream.index and metric in stream.values and profile.fields[metric]:
                measurements.setdefault(metric, (stream.index, profile.fields[metric][0]))
    twin = ".keyword" if settings.archive.profile == "perfsonar5" else ""
    src, dest = (profile.fields[side][0].removesuffix(".keyword") + twin for side in ("src", "dest"))
    run_url = settings.mlflow.run_url(experiment_id, "{{value}}")
    time, version = profile.fields["timestamp"][0], next(iter(profile.fields["ip_version"]), None)
    return Installation(settings.results.index, src, dest, time, measurements, run_url, version)


def _import_dashboards(settings: Settings, objects: str) -> None:
    kibana = settings.kibana
    body, content_type = urllib3.encode_multipart_formdata({"file": ("meshsift.ndjson", objects, "application/ndjson")})
    headers = {"Content-Type": content_type, "kbn-xsrf" if kibana.product == KIBANA else "osd-xsrf": "true"}
    if kibana.product != KIBANA:  # or the security plugin imports into the account's private tenant
        headers["securitytenant"] = kibana.tenant
    path = (f"/s/{kibana.space}" if kibana.space else "") + "/api/saved_objects/_import"
    reply = Client(kibana, "kibana").request("POST", path, body, headers=headers, overwrite="true")
    if not reply.get("success"):  # a failed import still answers 200
        raise ServiceError(f"{kibana.url} refused some saved objects: {str(reply.get('errors'))[:400]}")


def _write_grafana_files(settings: Settings, places: Installation) -> None:
    if not settings.results.url:
        print("Grafana: set results.url, since it reads the results from OpenSearch")
        return
    folder = settings.state_dir / "grafana"
    for name, text in grafana_files(places, settings.results).items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    print(f"Grafana: the roles are in {folder}; copy its provisioning folder over {PROVISIONING}")


def run_setup(settings: Settings) -> None:
    if settings.archive.profile == "perfsonar5":  # first, as the steps below need the writer's role
        _write_grafana_files(settings, places_for(settings, "1"))
    with closing(Store(settings.state_dir)) as store:
        print(f"Embedded store: {settings.state_dir}")
        index = ResultsIndex(settings.results) if settings.results.url else None
        for kind in (*TICK_KINDS, *STANDING_KINDS):
            if index:
                if (created := create_if_missing(index, kind)) and kind in TICK_KINDS:
                    store.tables[kind].unsent.mark_all()
                install_template(index, kind)
                if kind in TICK_KINDS:
                    add_fields(index, kind, store)
                print(f"Index and template {index.name(kind)}: {'created' if created else 'up to date'}")
    experiment_id = "1"
    if settings.mlflow.enabled:
        tracker = Tracker(settings)
        experiment_id = tracker.connect()
        print(f"MLflow experiment {settings.mlflow.experiment}: in {tracker.address}")
    for name, channel in settings.notify.items():
        if channel.kind == "osg":
            register_osg_topics(channel)
            print(f"Alarm topics of notify.{name}: registered")
    objects = saved_objects(settings.kibana.product, places_for(settings, experiment_id))
    if settings.kibana.url:
        _import_dashboards(settings, objects)
        print(f"Dashboards: imported into {settings.kibana.url}")
    else:
        (path := settings.state_dir / f"{settings.kibana.product}.ndjson").write_text(objects)
        print(f"Dashboards: set kibana.url to have them imported, or import {path} by hand")
