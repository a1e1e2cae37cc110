# Everything on one machine, with ports on loopback. See docs/guides/service.md.
x-meshsift: &meshsift
  image: meshsift:local  # built by the mlflow service alone: builds of one tag at the same time can collide
  pull_policy: never
  environment: &settings
    MESHSIFT_CONFIG: /etc/meshsift/meshsift.yaml
    MESHSIFT_ARCHIVE__URL: ${MESHSIFT_ARCHIVE__URL:-}
    MESHSIFT_ARCHIVE__PROFILE: ${MESHSIFT_ARCHIVE__PROFILE:-}
    MESHSIFT_ARCHIVE__USERNAME: ${MESHSIFT_ARCHIVE__USERNAME:-}
    MESHSIFT_ARCHIVE__PASSWORD: ${MESHSIFT_ARCHIVE__PASSWORD:-}
    MESHSIFT_ARCHIVE__API_KEY: ${MESHSIFT_ARCHIVE__API_KEY:-}
    MESHSIFT_RESULTS__URL: http://elasticsearch:9200
    MESHSIFT_KIBANA__URL: http://kibana:5601
    MESHSIFT_MLFLOW__URI: http://mlflow:5000
    MESHSIFT_HEALTH__HOST: 0.0.0.0
    MESHSIFT_HEALTH__PORT_FORWARDED: "true"
  env_file:
    - {path: "${SECRETS_FILE:-compose.env}", format: raw}  # so that a $ in a secret stays
  volumes:
    - state:/data
    # In the short form, a file's name without ./ would be taken for a volume's.
    - {type: bind, source: "${SETTINGS_FILE:-conf/ready/compose.yaml}", target: /etc/meshsift/meshsift.yaml, read_only: true}
    - {type: bind, source: "${CA_FILE:-/dev/null}", target: /etc/meshsift/ca.pem, read_only: true}

x-checked: &checked
  interval: 10s
  timeout: 10s
  retries: 30

services:
  elasticsearch:
    image: elasticsearch:8.19.4
    restart: unless-stopped
    environment:
      discovery.type: single-node
      xpack.security.enabled: "false"
      ES_JAVA_OPTS: -Xms1g -Xmx1g
    ports: ["127.0.0.1:9200:9200"]
    volumes: [elasticsearch:/usr/share/elasticsearch/data]
    healthcheck:
      <<: *checked
      test: [CMD, curl, -fs, "http://127.0.0.1:9200/_cluster/health?wait_for_status=yellow&timeout=5s"]

  kibana:
    image: kibana:8.19.4
    restart: unless-stopped
    environment:
      ELASTICSEARCH_HOSTS: http://elasticsearch:9200
      TELEMETRY_OPTIN: "false"
    ports: ["127.0.0.1:5601:5601"]
    volumes: [kibana:/usr/share/kibana/data]
    depends_on:
      elasticsearch: {condition: service_healthy}
    healthcheck:
      <<: *checked
      test: [CMD, curl, -fs, "http://127.0.0.1:5601/api/status"]

  mlflow:
    build: .
    image: meshsift:local
    restart: unless-stopped
    command: [mlflow, server, --host, 0.0.0.0, --port, "5000", --workers, "1", --backend-store-uri, "sqlite:////data/mlflow.db",
              --artifacts-destination, /data/artifacts]
    environment:
      MLFLOW_DISABLE_TELEMETRY: "true"
      MLFLOW_SERVER_ENABLE_JOB_EXECUTION: "false"
      # Without its own name here, MLflow answers 403 to everything but /health.
      MLFLOW_SERVER_ALLOWED_HOSTS: "mlflow:*,localhost:*,127.0.0.1:*"
    ports: ["127.0.0.1:5000:5000"]
    volumes: [mlflow:/data]
    healthcheck:
      <<: *checked
      test: [CMD, python, -c, "import urllib.request as web; web.urlopen('http://127.0.0.1:5000/health')"]

  setup:
    <<: *meshsift
    command: [meshsift, setup]
    depends_on:
      kibana: {condition: service_healthy}
      mlflow: {condition: service_healthy}

  meshsift:
    <<: *meshsift
    restart: unless-stopped
    command: [meshsift, run]
    stop_grace_period: 2m
    ports: ["127.0.0.1:9464:9464"]
    depends_on:
      setup: {condition: service_completed_successfully}
    healthcheck:
      <<: *checked
      test: [CMD, python, -c, "import urllib.request as web; web.urlopen('http://127.0.0.1:9464/health')"]

  demo-data:
    <<: *meshsift
    profiles: [demo]
    environment:
      <<: *settings
      # Simulated data only ever goes to the local cluster.
      MESHSIFT_ARCHIVE__URL: http://elasticsearch:9200
      MESHSIFT_ARCHIVE__PROFILE: osg
    command:
      - sh
      - -ec
      - |
        test -e /data/demo.parquet || meshsift simulate /data/demo.parquet --sites 5 --days 4 --start recent
        meshsift load /data/demo.parquet
        meshsift backfill --from "$$(date -u -d '4 days ago' +%FT%RZ)" --to now --workers 1
    depends_on:
      setup: {condition: service_completed_successfully}

volumes:
  elasticsearch:
  kibana:
  mlflow:
  state:
