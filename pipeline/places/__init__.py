"""Sites, hosts and hops: the sets of links that one fault can hit, each judged as a whole."""
