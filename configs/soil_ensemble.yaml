# The soil by optimal interpolation with an ensemble's statistics. Copy this file and change the paths and names.
#
# The members must differ in their soil, and each must have both the soil and the screen level. See docs/soil.md.

state: forecast_{time:%Y%m%d%H}.nc            # the run to correct
method: ensemble
ensemble: members_{time:%Y%m%d%H}/*.nc        # a file for each member, or one with a dimension `member`

observed:                       # errors are in K and as a fraction
  - {analysis: "out/t2m_{time:%Y%m%d%H}.nc", error: 0.6}
  - {analysis: "out/rh2m_{time:%Y%m%d%H}.nc", error: 0.03}

fields:                         # the members' spread is the error of the soil
  soil_moisture: {bounds: [0.17, 0.47]}
  soil_temperature: {}

output:
  state: out/state_{time:%Y%m%d%H}.nc
  increments: out/soil_{time:%Y%m%d%H}.nc
  summary: out/soil_{time:%Y%m%d%H}.json
