variable: t2m
background: inputs/forecast.nc
observations: inputs/observations.csv
ensemble:
  path: inputs/members.nc
  weight: 0.4
output:
  analysis: out/ensemble_{time:%Y%m%d%H}.nc
  feedback: out/ensemble_{time:%Y%m%d%H}.csv
  summary: out/ensemble_{time:%Y%m%d%H}.json
  error: true
