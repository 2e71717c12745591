variable:
  name: snow_depth_m
  units: m
  bounds:
  - 0
  - null
background:
  path: inputs/forecast.nc
  field: snow_depth
observations: inputs/observations.csv
errors:
  background: 0.05
  observation: 0.02
correlation:
  length_km: 60
output:
  analysis: out/own_{time:%Y%m%d%H}.nc
  feedback: out/own_{time:%Y%m%d%H}.csv
  summary: out/own_{time:%Y%m%d%H}.json
  error: true
