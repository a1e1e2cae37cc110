"""The first day of the service on a mesh of WLCG's size."""
