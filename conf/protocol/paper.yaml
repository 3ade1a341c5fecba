# The split of the experiment's paper.
name: paper
unit: ${paper.unit}
folds: ${paper.folds}
repeats: ${paper.repeats}
undersample: ${paper.undersample}
