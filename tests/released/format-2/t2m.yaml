variable: t2m
background: inputs/forecast.nc
observations:
- path: inputs/observations.csv
  name: network
- path: inputs/synop.txt
  stations: inputs/stations.csv
output:
  analysis: out/t2m_{time:%Y%m%d%H}.nc
  feedback: out/t2m_{time:%Y%m%d%H}.csv
  summary: out/t2m_{time:%Y%m%d%H}.json
  error: true
