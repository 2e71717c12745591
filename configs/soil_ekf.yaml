# The soil by the simplified extended Kalman filter. Copy this file and change the paths and names.
#
# Besides the forecast, run the model once for each field, from a start in which that field is slightly changed:
# by 0.01 m3 m-3 or 1 K, for example. Every file must be valid at the analysis time. See docs/soil.md.

state:
  path: forecast_{time:%Y%m%d%H}.nc     # with the soil, and with 2 m temperature and humidity
  # static_path: climate.nc             # if the land fraction or a named field is in another file
method: ekf

observed:                       # errors are in K and as a fraction
  - {analysis: "out/t2m_{time:%Y%m%d%H}.nc", error: 0.6}
  - {analysis: "out/rh2m_{time:%Y%m%d%H}.nc", error: 0.03}

fields:                         # errors and bounds are in the units that the field has in the state
  soil_moisture:
    error: 0.025                # a number or a field's name, or a list with one for each layer
    bounds: [0.17, 0.47]
    perturbed: wetter_{time:%Y%m%d%H}.nc      # or a list, with a run for each layer
    # max_increment: 0.1        # a column with more is left alone; the default is five times the error
  soil_temperature:
    error: 1.5
    perturbed: warmer_{time:%Y%m%d%H}.nc

# skip: [rain]                  # also leave a column alone where one of these fields is not zero

output:
  state: out/state_{time:%Y%m%d%H}.nc
  increments: out/soil_{time:%Y%m%d%H}.nc
  summary: out/soil_{time:%Y%m%d%H}.json
