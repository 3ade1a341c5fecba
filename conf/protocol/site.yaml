# Leave out one value of the table's `site` column at a time.
name: site
unit: subject
folds: null
