# `errors` and `correlation` were estimated by `oi-analyse tune`. Values are SI.
variable: t2m
background: inputs/forecast.nc
observations:
- path: inputs/observations.csv
  name: network
- path: inputs/synop.txt
  stations: inputs/stations.csv
output:
  analysis: out/tuned_{time:%Y%m%d%H}.nc
  feedback: out/tuned_{time:%Y%m%d%H}.csv
  summary: out/tuned_{time:%Y%m%d%H}.json
  error: true
selection:
  blacklist: suspects.csv
errors:
  background: 1.44
  observation: 0.599
correlation:
  model: gaussian
  length_km: 69.5
  vertical_m: 699
  land_sea: mask
  front: null
