variable: t2m
background: inputs/forecast.nc
observations:
- path: inputs/observations.csv
  name: network
- path: inputs/synop.txt
  stations: inputs/stations.csv
memory:
  path: out/memory_{time:%Y%m%d%H}.csv
  correct:
  - network
output:
  analysis: out/stored.zarr
  feedback: out/stored_{time:%Y%m%d%H}.csv
  summary: out/stored_{time:%Y%m%d%H}.json
  error: true
  precision: 0.001
