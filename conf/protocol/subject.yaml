# Stratified k-fold over people; validation people are apart from both sides.
name: subject
unit: subject
