# For a perfSONAR 5 toolkit or a small mesh, on the archive's own host. See docs/guides/service.md.
archive:
  url: https://127.0.0.1/opensearch # read anonymously
  profile: perfsonar5
  verify_tls: false                 # the toolkit signs its own certificate; from another host, use ca_file

notify:
  admin:
    kind: email
    to: [network@site.example]
    smtp_host: 127.0.0.1
    events: [opened, worsened, closed, blind, standing]

mlflow:
  enabled: false

# The mesh's template gives the sites their names, and says which tests should run. A path or a URL.
# psconfig: /etc/perfsonar/psconfig/pscheduler.d/mesh.json

# For Grafana, the results go to OpenSearch too. `meshsift setup` writes the roles and the dashboard.
# results:
#   url: https://127.0.0.1/opensearch
#   username: meshsift              # the password comes from MESHSIFT_RESULTS__PASSWORD
#   verify_tls: false
