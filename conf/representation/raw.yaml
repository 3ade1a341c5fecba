# The samples themselves.
name: raw
_target_: neurofold.prep.representations.series.raw
gives: series
