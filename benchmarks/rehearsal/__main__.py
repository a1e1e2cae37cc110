from benchmarks.rehearsal.day import load, rehearse
from benchmarks.running import elasticsearch, new_site

if __name__ == "__main__":
    with elasticsearch() as url, new_site(url) as site:
        print(f"{load(site):,} documents", flush=True)
        rehearse(site.overrides)
