variable: snow_depth
background: inputs/forecast.nc
observations: inputs/observations.csv
errors:
  background: 0.05
  observation: 0.02
  growth: 0.5
snow:
  cover:
    path: inputs/snow_cover.nc
    snow:
    - 4
    bare:
    - 2
output:
  analysis: out/snow_{time:%Y%m%d%H}.nc
  feedback: out/snow_{time:%Y%m%d%H}.csv
  summary: out/snow_{time:%Y%m%d%H}.json
  error: true
