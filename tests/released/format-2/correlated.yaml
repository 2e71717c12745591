variable: t2m
background: inputs/forecast.nc
observations:
- path: inputs/observations.csv
  name: network
- path: inputs/synop.txt
  stations: inputs/stations.csv
errors:
  correlated:
    network:
      share: 0.4
      length_km: 50
  height: 2
selection:
  trusted:
  - 02904
output:
  analysis: out/correlated_{time:%Y%m%d%H}.nc
  feedback: out/correlated_{time:%Y%m%d%H}.csv
  summary: out/correlated_{time:%Y%m%d%H}.json
  error: true
