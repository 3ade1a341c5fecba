# @package _global_
# A model of your own: model=custom model._target_=my_module.MyClass +model.OPTION=VALUE
model:
  name: custom
  _target_: null
  family: null  # network or estimator; null: found out from the code
  takes: null  # features, series or image; null: features for an estimator, and for a network the examples as they are

training:
  epochs: ${budgeted:50,15,5}
