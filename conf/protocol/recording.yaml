# Recordings at random: a person with several of them is on both sides.
name: recording
unit: recording
