name: random_forest
trees: 100
