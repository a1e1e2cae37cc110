"""From conditions to claims: which sites, hosts and routers explain the links that are unwell."""
