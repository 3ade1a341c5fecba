"""One reader a file format. Each gives microvolts, with the channels named as the file names them."""
