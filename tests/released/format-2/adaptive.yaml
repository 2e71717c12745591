variable: t2m
background: inputs/forecast.nc
observations: inputs/observations.csv
adaptive: true
output:
  analysis: out/adaptive_{time:%Y%m%d%H}.nc
  feedback: out/adaptive_{time:%Y%m%d%H}.csv
  summary: out/adaptive_{time:%Y%m%d%H}.json
  error: true
