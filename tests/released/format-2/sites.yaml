variable: t2m
background: inputs/forecast.nc
observations: inputs/observations.csv
lapse_rate: local
target:
  region:
    lat:
    - 61
    - 62.5
    lon:
    - 23
    - 27
  sites: inputs/stations.csv
output:
  analysis: out/sites_{time:%Y%m%d%H}.nc
  feedback: out/sites_{time:%Y%m%d%H}.csv
  summary: out/sites_{time:%Y%m%d%H}.json
  error: true
  sites: out/at_sites_{time:%Y%m%d%H}.csv
