# A useful result on two cores; the run lists what it changed.
name: cpu
