name: svm
_target_: neurofold.models.estimators.svm
family: estimator
takes: features
C: 1.0
