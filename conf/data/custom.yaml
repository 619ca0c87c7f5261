# Your own files: anything that `rul prepare` reads. Needs data.root.
name: custom
options:
  columns: null # as rul.read_cells takes them, for headers that it does not know
  units: null
  cell_per: null
  cells: null # your sheet with a row a cell, as --cells
  kinds: null # kinds of cycle to overrule, as --kind
