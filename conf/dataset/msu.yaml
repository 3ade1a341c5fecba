name: msu
