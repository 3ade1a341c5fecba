name: hjorth
_target_: lab_methods.hjorth
gives: features
with_activity: true
