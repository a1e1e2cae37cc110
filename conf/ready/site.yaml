# For one site that wants to hear only of itself. See docs/guides/service.md.
archive:
  url: http://127.0.0.1:9200        # OSG's Elasticsearch
  profile: osg
  # username: meshsift              # the password comes from MESHSIFT_ARCHIVE__PASSWORD
  # ca_file: /etc/meshsift/ca.pem

# The whole mesh is watched: only the other links can show that a fault is a far end's, and not yours.
notify:
  site:
    kind: email
    own_sites: [BNL-ATLAS]          # your RC site
    to: [network@site.example]
    smtp_host: 127.0.0.1
    daily_digest: lone_links

mlflow:
  enabled: false

# Whose a router is, and what is down on purpose. Nothing is fetched until these lines are in use.
# registry: https://wlcg-cric.cern.ch/api/core/rcsite/query/list/?json
# calendars:
#   - https://goc.egi.eu/gocdbpi/public/?method=get_downtime&windowstart={start}&windowend={end}
#   - https://topology.opensciencegrid.org/rgdowntime/xml
# fetch:
#   ca_file: /etc/meshsift/ca.pem   # for servers with a grid certificate
