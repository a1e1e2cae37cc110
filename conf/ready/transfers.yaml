# A study of one site's links together with its file transfers. See docs/guides/studies.md.
#
# UNTRIED on a real index of FTS or Rucio: the index and field names below are placeholders.
# Put in your own, and run `meshsift doctor`, which checks each of them.
archive:
  url: http://127.0.0.1:9200          # the transfers must be on the same cluster as the measurements
  profile: osg

studies:
  mwt2:
    site: MWT2
    extra:
      transfers:
        index: transfer-events-*      # one document for each finished transfer
        time: finished_at
        where:
          dst_site: MWT2
        group_by: src_site            # a rate and a share for each site that sends
        max_groups: 50
        bytes: bytes
        duration: duration
        duration_unit: s
        outcome: event_type
        success: transfer-done
        bin: 5m
