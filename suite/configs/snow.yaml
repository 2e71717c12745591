variable: snow_depth
background:
  path: ${OI_WORK}/in/forecast_{time-6h:%Y%m%d%H}.nc
  fallback: ${OI_WORK}/in/forecast_{time-12h:%Y%m%d%H}.nc
observations:
  - name: stations
    path: ${OI_WORK}/in/stations_{time:%Y%m%d%H}.csv
    optional: true
adaptive: true
memory:
  path: ${OI_WORK}/memory/snow_{time:%Y%m%d%H}.csv
  carry: true
output:
  analysis: ${OI_WORK}/out/snow_{time:%Y%m%d%H}.nc
  feedback: ${OI_WORK}/out/snow_{time:%Y%m%d%H}.csv
  summary: ${OI_WORK}/out/snow_{time:%Y%m%d%H}.json
  metrics: ${OI_WORK}/metrics/snow.prom
