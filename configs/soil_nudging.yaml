# The soil on the synthetic sample, by nudging. Make the two analyses first:
#
#   oi-analyse --config configs/t2m.yaml --config configs/rh2m.yaml
#   oi-analyse soil --config configs/soil_nudging.yaml
#
# Paths are as in t2m.yaml. Values are in the units that each field has in the state. See docs/soil.md.

time: 2026-01-15T06:00Z
state: ../sample_data/soil.nc     # the model's own file: NetCDF, GRIB or FA
method: nudging                   # increment = gain × the screen-level increment

observed:
  - analysis: ../out/t2m_{time:%Y%m%d%H}.nc
  - analysis: ../out/rh2m_{time:%Y%m%d%H}.nc

fields:                           # these gains are examples; the right ones depend on the model
  soil_temperature:
    gain: {t2m: [0.5, 0.159]}     # a number or a field's name, or a list with one for each layer
  soil_moisture:
    gain: {t2m: -0.002, rh2m: 0.05}     # air that is colder or damper than forecast means a wetter soil
    bounds: [0.17, 0.47]

protect: [water, snow, frozen]    # these columns are left alone, which on this winter morning is most of them

output:
  state: ../out/soil_state_{time:%Y%m%d%H}.nc     # the state, with only these fields changed
  increments: ../out/soil_{time:%Y%m%d%H}.nc
  summary: ../out/soil_{time:%Y%m%d%H}.json
