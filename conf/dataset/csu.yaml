name: csu
