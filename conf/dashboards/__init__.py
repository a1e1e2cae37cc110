"""Makes the dashboards for Kibana, OpenSearch Dashboards and Grafana from one definition."""
