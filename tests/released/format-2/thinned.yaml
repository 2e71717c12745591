variable: t2m
background: inputs/forecast.nc
observations: inputs/observations.csv
selection:
  thin_km: 12
  superob_km: 25
output:
  analysis: out/thinned_{time:%Y%m%d%H}.nc
  feedback: out/thinned_{time:%Y%m%d%H}.csv
  summary: out/thinned_{time:%Y%m%d%H}.json
  error: true
