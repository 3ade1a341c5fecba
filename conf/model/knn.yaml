name: knn
neighbors: 1
