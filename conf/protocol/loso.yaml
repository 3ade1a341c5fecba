# Leave one person out.
name: loso
unit: subject
folds: null
