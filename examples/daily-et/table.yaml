# The cells of grid.yaml as a tower table. The predictions equal the map's. The "observations" are
# generated too, so the scores mean nothing.
id: daily-et-generated-table
variable: le
time: {step: day}
towers: {files: generated/cells.csv, closure: none, min_quality: 0}
drivers:
  le_overpass: {column: le_now}
  shortwave_overpass: {column: shortwave_now}
  overpass_time: {column: solar}
method: {name: daily-et, networks: shipped}  # the table has no record of shortwave to train on
output: out/daily-et-generated-table
