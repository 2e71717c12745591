# A map from stations and terrain alone, on the synthetic sample. There is no `background`, so the first guess is a
# trend in altitude and position, and the errors are estimated from the stations. See docs/from-stations.md.

variable: t2m
observations: [{path: ../sample_data/thermometers.xlsx}]
target: {path: ../sample_data/terrain.tif}
output: {analysis: ../out/map.tif, error: true}
