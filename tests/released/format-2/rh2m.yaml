variable: rh2m
background: inputs/forecast.nc
observations: inputs/observations.csv
errors:
  background: 0.08
  observation: 0.04
related:
- feedback: out/t2m_{time:%Y%m%d%H}.csv
  correlation: -0.4
  error_correlation: -0.2
output:
  analysis: out/rh2m_{time:%Y%m%d%H}.nc
  feedback: out/rh2m_{time:%Y%m%d%H}.csv
  summary: out/rh2m_{time:%Y%m%d%H}.json
  error: true
