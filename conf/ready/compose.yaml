# What Compose uses unless SETTINGS_FILE names other settings.
preset: prompt
archive:
  url: http://elasticsearch:9200
