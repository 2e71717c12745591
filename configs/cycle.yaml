# 2 m temperature as a service would run it, on the synthetic sample. See docs/in-operation.md.

variable: t2m
adaptive: true
background:
  path: ../sample_data/forecast_{time-3h:%Y%m%d%H}.nc    # the sample has no such file, so it is late
  fallback: [../sample_data/background.nc]
observations:
  - {path: ../sample_data/observations.csv, name: automatic}
  - {path: ../sample_data/synop.txt, stations: ../sample_data/stations.csv, name: synop}
memory:
  path: ../out/memory/t2m_{time:%Y%m%d%H}.csv
  carry: true
output:
  analysis: ../out/t2m_{time:%Y%m%d%H}.nc
  feedback: ../out/t2m_{time:%Y%m%d%H}.csv
  metrics: ../out/t2m.prom
