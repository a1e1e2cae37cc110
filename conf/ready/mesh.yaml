# For the team that watches the whole mesh. See docs/guides/service.md.
archive:
  url: http://127.0.0.1:9200        # OSG's Elasticsearch
  profile: osg
  # username: meshsift              # the password comes from MESHSIFT_ARCHIVE__PASSWORD
  # ca_file: /etc/meshsift/ca.pem

notify:
  team:
    kind: slack                     # or mattermost, webhook; its URL comes from MESHSIFT_NOTIFY__TEAM__URL
    min_severity: 30                # places and silent hosts; milder trouble stays on the pages
    daily_digest: lone_links
    events: [opened, worsened, closed, blind, acknowledged, muted, standing]

# Whose a router is, and what is down on purpose. Nothing is fetched until these lines are in use.
# registry: https://wlcg-cric.cern.ch/api/core/rcsite/query/list/?json
# calendars:
#   - https://goc.egi.eu/gocdbpi/public/?method=get_downtime&windowstart={start}&windowend={end}
#   - https://topology.opensciencegrid.org/rgdowntime/xml
# psconfig: https://psconfig.opensciencegrid.org/pub/config   # which tests should run
# fetch:
#   ca_file: /etc/meshsift/ca.pem   # for servers with a grid certificate
