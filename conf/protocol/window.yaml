# Examples at random: the split that inflates published figures.
name: window
unit: window
