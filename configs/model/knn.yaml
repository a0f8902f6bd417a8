name: knn
neighbours: 50
