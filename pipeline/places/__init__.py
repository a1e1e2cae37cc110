"""From conditions to claims: which sites, hosts and routers explain the links that are unwell.

Start at `degradation.py`. These words recur here and in `incidents/`:

- A *condition* is one trouble of one series at this tick. It is *proved* if the link's own verdict has opened an
  interval for it. Otherwise it is a *step*, which only a place can prove.
- A *claim* says that a place is in trouble now. A *fault* follows that trouble from tick to tick, and *holds* the
  conditions of its links. A fault that closes and comes back has several *spells*.
- A *lone* claim or fault has no place but the links between one pair of sites.
- A window's *referent* is the normal past, and its *subject* is the time that is tested against it, usually an hour.
- *The papers' rules* are `verdict.require_change: false`. An interval then lasts as long as detectors flag it.
- The settings under `host_view` are named for the papers' test of a host, but apply to every kind of place.
"""
