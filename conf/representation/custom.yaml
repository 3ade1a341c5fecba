# A function of your own: representation=custom representation._target_=my_module.my_function
name: custom
_target_: null
gives: null  # features, series or image; null: the shape of its result tells
pools_windows: false  # true if every window gets the values of its whole recording
